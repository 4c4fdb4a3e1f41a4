/* Taking the fields of a reading, none of which is trusted.
 *
 * Each function returns whether its fields can be used. If not, it puts the fault into the answer,
 * unless that has one already. What can be read past, but is worth knowing, becomes a warning. */
#ifndef GM_READINGS_H
#define GM_READINGS_H

#include "../data/data.h"

/* Always false. */
bool gm_fail(gridmimic_answer *answer, gridmimic_error error);

/* The step that the reading's time falls in, or is just about to, on the site's clock. */
bool gm_read_moment(const gridmimic_reading *reading, const gm_history *latest, gm_moment *moment,
                    gridmimic_answer *answer);

/* These cannot fail: what is no possible number counts as missing. */
gridmimic_measured gm_read_last(const gridmimic_reading *reading, gridmimic_answer *answer);
gridmimic_measured gm_read_present(const gridmimic_reading *reading, gridmimic_answer *answer);
double gm_read_reserve(const gridmimic_reading *reading, gridmimic_answer *answer);

/* The buy and sell prices of an observation that has its time. */
bool gm_read_prices(const gridmimic_reading *reading, gridmimic_observation *seen,
                    gridmimic_answer *answer);

/* These only check. A list that is missing passes. */
bool gm_check_soc(const gridmimic_reading *reading, gridmimic_answer *answer);
bool gm_check_generators(const gridmimic_reading *reading, gridmimic_answer *answer);
bool gm_check_forecasts(const gridmimic_reading *reading, gridmimic_answer *answer);

#endif
