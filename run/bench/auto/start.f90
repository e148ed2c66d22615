! The uniform state at kappa = 2.
subroutine stpnt(ndim, a, par, t)
  implicit none
  integer :: ndim
  real(8) :: a(ndim), par(*), t
  a = 0
  par(1) = 2
end subroutine

! AUTO links against these, and an algebraic problem calls none of them.
subroutine bcnd
end subroutine
subroutine icnd
end subroutine
subroutine fopt
end subroutine
