#include <assert.h>

#include "orbit.h"

int main(void) {
    assert(orbit_years("Earth") == 1);
    assert(orbit_years("Vulcan") == 0);
    return 0;
}
