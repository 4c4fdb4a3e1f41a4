/* Turns any action into a safe one, exactly over the generators' on/off choices. */
#ifndef GM_PROJECTION_H
#define GM_PROJECTION_H

#include "physics.h"

void gm_project(const gridmimic_observation *seen, gridmimic_action *action);

/* Move the generators' powers in `action` to the nearest allowed ones whose sum, with the grid's,
 * lies in an interval, and return their own sum.
 *
 * `supplies` are three nested intervals, outermost first. Coming close to each comes before the
 * next, and the squared distance moved comes last. The grid's move is part of that distance only
 * if `grid_counts`. */
double gm_nearest_powers(const gridmimic_observation *seen, gridmimic_action *action,
                         bool grid_counts, const gm_interval supplies[3]);

#endif
