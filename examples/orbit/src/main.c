#include <stdio.h>

#include "orbit.h"

void report(double years); /* in report.f90 */

int main(int argc, char **argv) {
    double years = argc == 2 ? orbit_years(argv[1]) : 0;
    if (years == 0) {
        fputs("usage: orbit PLANET\n", stderr);
        return 2;
    }
    report(years);
    return 0;
}
