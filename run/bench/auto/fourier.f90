! Any even kernel, and u = 1/pi + the sum of a(k) w(k) over 64 cosine modes.
module problem
  implicit none
  integer, parameter :: n = 64, m = n + 1  ! modes, and midpoints on half of the torus
  integer :: i, j
  real(8), parameter :: pi = acos(-1d0), x(m) = [((j - 0.5d0)*pi/(2*m), j = 1, m)]
  real(8), parameter :: kernel(m) = -sqrt(2/pi)*(cos(2*x) + 1.1d0*cos(6*x))
  real(8) :: w(m, n), symbol(n)
  logical :: ready = .false.
contains
  ! W*w(k) = symbol(k) w(k).
  subroutine tabulate
    do j = 1, n
      w(:, j) = sqrt(2/pi)*cos(2*j*x)
    end do
    symbol = sqrt(pi/2)*pi/m*matmul(kernel, w)
    ready = .true.
  end subroutine
end module

subroutine func(ndim, a, icp, par, ijac, f, dfda, dfdp)
  use problem
  implicit none
  integer :: ndim, icp(*), ijac, k
  real(8) :: a(n), par(*), f(n), dfda(n, n), dfdp(n, *), field(m), p(m), mean(n), c(-n:2*n)
  if (.not. ready) call tabulate
  field = -matmul(w, symbol*a)
  p = exp(par(1)*field)
  p = p/sum(p)
  ! Exactly zero on the uniform branch, where rounding errors make AUTO miss branch points.
  mean = matmul(p - 1d0/m, w)
  f = mean - a
  if (ijac == 0) return
  ! The mean of w(k) w(l) is c(k + l) + c(k - l); on the midpoints c(2 m - k) = -c(k).
  c(0:m) = [1/pi, mean/sqrt(2*pi), 0d0]
  c(-n:-1) = c(n:1:-1)
  c(m + 1:) = -c(n:2:-1)
  do k = 1, n
    dfda(:, k) = -par(1)*symbol(k)*(c(1 + k:n + k) + c(1 - k:n - k) - mean*mean(k))
    dfda(k, k) = dfda(k, k) - 1
  end do
  if (ijac == 2) dfdp(:, 1) = matmul(p*field, w) - mean*sum(p*field)
end subroutine

! The columns of the diagram: the distance from the uniform state, and the index.
subroutine pvls(ndim, a, par)
  implicit none
  integer :: ndim
  real(8) :: a(ndim), par(*), getp
  par(2) = norm2(a)
  par(3) = ndim - getp('STA', 0, a)
end subroutine
