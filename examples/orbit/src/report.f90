subroutine report(years) bind(c)
  use, intrinsic :: iso_c_binding, only: c_double
  implicit none
  real(c_double), value :: years
  print '(i0, " days")', nint(years * 365.25)
end subroutine
