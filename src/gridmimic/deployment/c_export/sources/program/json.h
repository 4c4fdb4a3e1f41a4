/* JSON as Python reads it, so with NaN and Infinity. A text is checked once, then read in place. */
#ifndef JSON_H
#define JSON_H

#include <stdbool.h>
#include <stddef.h>

/* The text of one value. `start` is NULL where there is none. */
typedef struct {
    const char *start, *end;
} json;

/* Whether `text`, which must be followed by a 0, is one value in UTF-8. If it is not,
 * `value->end` is where that shows. */
bool json_check(const char *text, size_t length, json *value);

/* All that follow take checked values only. */

static inline bool json_is_given(json value) { return value.start && *value.start != 'n'; }
static inline bool json_is_object(json value) { return value.start && *value.start == '{'; }
static inline bool json_is_array(json value) { return value.start && *value.start == '['; }
static inline bool json_is_string(json value) { return value.start && *value.start == '"'; }

/* With or without quotes. NAN for anything else. */
double json_number(json value);

/* Step through an array's items, or an object's keys and values in turn, from an `item` of none. */
bool json_next(json container, json *item);

/* A string without its escapes. What is not ASCII becomes '?'. False if it does not fit. */
bool json_text(json string, char *text, size_t size);

/* Look up `n` keys at once. Of a key that is repeated, the last counts. */
void json_members(json object, const char *const *keys, int n, json *values);

#endif
