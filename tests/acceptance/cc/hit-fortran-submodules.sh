# A hit brings back the .smod files that submodules need, and a submodule follows its parent.
parent() {
    put m.f90 <<F
module m
  integer, parameter :: k = $1
  interface
    integer module function f()
    end function
  end interface
end module
F
}
put s.f90 <<'F'
submodule (m) s
contains
  integer module function f()
    f = k
  end function
end submodule
F
printf 'use m\nprint "(i0)", f()\nend\n' >main.f90
build() {
    rm -f ./*.o ./*mod a.out
    for name in m s main; do "$@" gfortran -c $name.f90; done
    "$@" gfortran m.o s.o main.o
    sum ./*.o ./*mod
    ./a.out
}
parent 1
build
build cached
parent 2
build
