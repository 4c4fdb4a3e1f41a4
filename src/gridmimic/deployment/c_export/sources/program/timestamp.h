/* A time in ISO 8601. */
#ifndef TIMESTAMP_H
#define TIMESTAMP_H

#include "../gridmimic.h"

/* Set the reading's time. If the text is none, the reading is left as it is. */
bool parse_timestamp(const char *text, gridmimic_reading *reading);

#endif
