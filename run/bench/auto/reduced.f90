! The problem reduced by hand to a(1) = <u, w(1)> and a(2) = <u, w(3)>, for even u:
! u is proportional to exp(kappa sqrt(pi/2) (a(1) w(1) + 1.1 a(2) w(3))).
module problem
  implicit none
  integer, parameter :: m = 28  ! midpoints on half of the torus
  integer :: j
  real(8), parameter :: pi = acos(-1d0), x(m) = [((j - 0.5d0)*pi/(2*m), j = 1, m)]
  real(8), parameter :: w(m, 2) = sqrt(2/pi)*reshape([cos(2*x), cos(6*x)], [m, 2])
  real(8), parameter :: strength(2) = sqrt(pi/2)*[1d0, 1.1d0]
contains
  ! The share of the mass at each midpoint.
  function gibbs(a, kappa) result(p)
    real(8) :: a(2), kappa, p(m)
    p = exp(kappa*(strength(1)*a(1)*w(:, 1) + strength(2)*a(2)*w(:, 2)))
    p = p/sum(p)
  end function
end module

subroutine func(ndim, a, icp, par, ijac, f, dfda, dfdp)
  use problem
  implicit none
  integer :: ndim, icp(*), ijac, k, l
  real(8) :: a(2), par(*), f(2), dfda(2, 2), dfdp(2, *), p(m), mean(2)
  p = gibbs(a, par(1))
  ! Exactly zero on the uniform branch, where rounding errors make AUTO miss branch points.
  mean = matmul(p - 1d0/m, w)
  f = mean - a
  if (ijac == 0) return
  do concurrent (k = 1:2, l = 1:2)
    dfda(k, l) = strength(l)*(sum(p*w(:, k)*w(:, l)) - mean(k)*mean(l))
  end do
  if (ijac == 2) dfdp(:, 1) = matmul(dfda, a)
  dfda = par(1)*dfda - reshape([1, 0, 0, 1], [2, 2])
end subroutine

! The columns of the diagram: the distance from the uniform state, and the index.
subroutine pvls(ndim, a, par)
  use problem
  implicit none
  integer :: ndim
  real(8) :: a(2), par(*), getp
  par(2) = sqrt(m/pi*sum((gibbs(a, par(1)) - 1d0/m)**2))
  par(3) = ndim - getp('STA', 0, a)
end subroutine
