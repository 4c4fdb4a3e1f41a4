/* A line of JSON as a reading. */
#ifndef LINE_H
#define LINE_H

#include "../gridmimic.h"
#include "json.h"

enum { LONGEST_LINE_BYTES = 1000000 };

/* It only translates: what is not a number becomes one that the controller refuses, and what is
 * not a list becomes a list of that. The lists last until the next call. */
gridmimic_reading reading_of(json object);

/* What the line gave for a field such as "buy_price", and for `index` in it unless that is -1.
 * Where it has no such part, `is_whole` says so, and the value is that which should have had it. */
json given_for(json object, const char *field, long index, bool *is_whole);

#endif
