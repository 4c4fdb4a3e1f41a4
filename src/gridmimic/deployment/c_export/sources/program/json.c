/* Each `skip` moves `*at` over one thing, or stops at the first byte that does not belong and
 * returns false. The 0 after the text belongs nowhere, so none passes it. */
#include "json.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { DEEPEST = 500, LONGEST_KEY = 32 };

static bool is_digit(char c) { return '0' <= c && c <= '9'; }

static void skip_spaces(const char **at) {
    while (**at == ' ' || **at == '\t' || **at == '\r' || **at == '\n') ++*at;
}

static bool skip_char(const char **at, char c) {
    if (**at != c) return false;
    ++*at;
    return true;
}

static bool skip_word(const char **at, const char *word) {
    if (**at != *word || strncmp(*at, word, strlen(word)) != 0) return false;
    *at += strlen(word);
    return true;
}

static bool skip_digits(const char **at) {
    if (!is_digit(**at)) return false;
    while (is_digit(**at)) ++*at;
    return true;
}

static bool skip_number(const char **at) {
    skip_char(at, '-');
    if (skip_word(at, "Infinity")) return true;
    if (!skip_char(at, '0') && !skip_digits(at)) return false;
    if (skip_char(at, '.') && !skip_digits(at)) return false;
    if (!skip_char(at, 'e') && !skip_char(at, 'E')) return true;
    if (!skip_char(at, '+')) skip_char(at, '-');
    return skip_digits(at);
}

/* A character of several bytes: in its shortest form, no surrogate, and not past U+10FFFF. */
static bool skip_wide_char(const char **at) {
    int first = (unsigned char)**at;
    if (first < 0xC2 || first > 0xF4) return false;
    int low = first == 0xE0 ? 0xA0 : first == 0xF0 ? 0x90 : 0x80;
    int high = first == 0xED ? 0x9F : first == 0xF4 ? 0x8F : 0xBF;
    for (int n_more = first < 0xE0 ? 1 : first < 0xF0 ? 2 : 3; n_more > 0; n_more--) {
        int next = (unsigned char)*++*at;
        if (next < low || next > high) return false;
        low = 0x80, high = 0xBF;
    }
    ++*at;
    return true;
}

static bool skip_escape(const char **at) {
    if (skip_char(at, 'u')) {
        for (int i = 0; i < 4; i++, ++*at)
            if (!isxdigit((unsigned char)**at)) return false;
        return true;
    }
    return **at && strchr("\"\\/bfnrt", **at) && skip_char(at, **at);
}

static bool skip_string(const char **at) {
    if (!skip_char(at, '"')) return false;
    while (!skip_char(at, '"')) {
        unsigned char c = (unsigned char)**at;
        if (c < 0x20) return false;
        if (c >= 0x80) {
            if (!skip_wide_char(at)) return false;
        } else {
            ++*at;
            if (c == '\\' && !skip_escape(at)) return false;
        }
    }
    return true;
}

static bool skip_value(const char **at, int depth);

static bool skip_container(const char **at, char closer, int depth) {
    if (depth > DEEPEST) return false;
    ++*at;
    skip_spaces(at);
    if (skip_char(at, closer)) return true;
    do {
        skip_spaces(at);
        if (closer == '}') {
            if (!skip_string(at)) return false;
            skip_spaces(at);
            if (!skip_char(at, ':')) return false;
            skip_spaces(at);
        }
        if (!skip_value(at, depth)) return false;
        skip_spaces(at);
    } while (skip_char(at, ','));
    return skip_char(at, closer);
}

static bool skip_value(const char **at, int depth) {
    if (**at == '{') return skip_container(at, '}', depth + 1);
    if (**at == '[') return skip_container(at, ']', depth + 1);
    if (**at == '"') return skip_string(at);
    return skip_word(at, "null") || skip_word(at, "true") || skip_word(at, "false") ||
           skip_word(at, "NaN") || skip_number(at);
}

bool json_check(const char *text, size_t length, json *value) {
    const char *at = text;
    skip_word(&at, "\xEF\xBB\xBF"); /* a byte order mark */
    skip_spaces(&at);
    value->start = at;
    bool is_value = skip_value(&at, 0);
    value->end = at;
    if (!is_value) return false;
    skip_spaces(&at);
    if (at != text + length) value->end = at;
    return at == text + length;
}

/* A plain decimal number, with nothing but spaces around it. */
static double quoted_number(json value) {
    char text[64], *end;
    if (!json_text(value, text, sizeof text) || text[strspn(text, " +-.0123456789eE")]) return NAN;
    double number = strtod(text, &end);
    return end > text && !end[strspn(end, " ")] ? number : NAN;
}

double json_number(json value) {
    if (json_is_string(value)) return quoted_number(value);
    bool is_number = value.start && (is_digit(*value.start) || *value.start == '-');
    return is_number ? strtod(value.start, NULL) : NAN;
}

bool json_next(json container, json *item) {
    const char *at = item->start ? item->end : container.start + 1;
    skip_spaces(&at);
    if (*at == ']' || *at == '}') return false;
    if (item->start) at++; /* the comma, or the colon */
    skip_spaces(&at);
    item->start = at;
    skip_value(&at, 0);
    item->end = at;
    return true;
}

bool json_text(json string, char *text, size_t size) {
    size_t length = 0;
    for (const char *at = string.start + 1; at < string.end - 1;) {
        long code = (unsigned char)*at++;
        if (code >= 0x80 && code < 0xC0) continue; /* the rest of a wide character */
        if (code == '\\' && *at == 'u') {
            char digits[] = {at[1], at[2], at[3], at[4], 0};
            code = strtol(digits, NULL, 16);
            at += 5;
        } else if (code == '\\') {
            code = islower((unsigned char)*at) ? 0 : *at; /* a letter is a control character */
            at++;
        }
        if (length + 1 >= size) return false;
        text[length++] = code < 0x20 || code >= 0x80 ? '?' : (char)code;
    }
    text[length] = 0;
    return true;
}

void json_members(json object, const char *const *keys, int n, json *values) {
    json item = {NULL, NULL};
    for (int i = 0; i < n; i++) values[i] = item;
    while (json_is_object(object) && json_next(object, &item)) {
        char key[LONGEST_KEY];
        bool fits = json_text(item, key, sizeof key);
        json_next(object, &item);
        for (int i = 0; fits && i < n; i++)
            if (strcmp(key, keys[i]) == 0) values[i] = item;
    }
}
