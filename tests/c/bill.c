/* Rows of doubles in: UTC seconds, the offset, the charge (NAN in history), and the last step's
 * load, renewable power and exchange. For each, the grid's set-point and the month's bill out. */
#include <math.h>
#include <stdio.h>

#include "gridmimic.h"

int main(void) {
    static gridmimic_state state;
    gridmimic_init(&state);
    for (double row[6]; fread(row, sizeof row, 1, stdin) == 1;) {
        gridmimic_reading reading = gridmimic_blank_reading();
        gridmimic_answer answer;
        reading.utc_seconds = (int64_t)row[0];
        reading.offset_seconds = (int32_t)row[1];
        reading.is_history = isnan(row[2]);
        reading.soc_kwh = row[2];
        reading.last = (gridmimic_measured){row[3], row[4], row[5]};
        gridmimic_step(&state, &reading, &answer);
        gridmimic_bill bill = gridmimic_month_bill(&state);
        fwrite(&answer.action.grid_kw, sizeof(double), 1, stdout);
        fwrite(&bill, sizeof bill, 1, stdout);
    }
    return 0;
}
