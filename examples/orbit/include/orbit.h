#ifndef ORBIT_H
#define ORBIT_H

/* The years that a planet needs for one orbit, or 0 if there is no such planet. */
double orbit_years(const char *planet);

#endif
