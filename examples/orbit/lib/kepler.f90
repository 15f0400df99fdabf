module kepler
  use, intrinsic :: iso_c_binding, only: c_double
  implicit none
contains
  ! Kepler's third law, for a distance in astronomical units.
  pure real(c_double) function kepler_years(distance) bind(c)
    real(c_double), value :: distance
    kepler_years = distance**1.5_c_double
  end function
end module
