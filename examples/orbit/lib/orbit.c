#include <stddef.h>
#include <string.h>

#include "orbit.h"
#include "planets.h"

double kepler_years(double distance); /* in kepler.f90 */

double orbit_years(const char *planet) {
    for (size_t at = 0; at < sizeof planets / sizeof *planets; at++)
        if (strcmp(planets[at].name, planet) == 0)
            return kepler_years(planets[at].distance);
    return 0;
}
