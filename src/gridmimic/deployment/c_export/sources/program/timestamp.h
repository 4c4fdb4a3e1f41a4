#ifndef TIMESTAMP_H
#define TIMESTAMP_H

#include <stdbool.h>
#include <stdint.h>

/* An ISO 8601 date and time with an offset, as in 2025-03-01T06:00:00+01:00 or 20250301T0500Z.
 * A fraction of a second is rounded. */
bool parse_timestamp(const char *text, int64_t *utc_seconds, int32_t *offset_seconds);

#endif
