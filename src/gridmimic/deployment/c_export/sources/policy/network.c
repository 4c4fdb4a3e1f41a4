/* The multilayer perceptron with its standardisation. */
#include "activations.h"
#include "policy.h"

typedef const float row[GM_BLOCK];

/* The outputs of a block, from `lane` on. Four sums, so that no addition waits for the last. */
static inline gm_lanes weighted_sums(row *block, int lane, const float *inputs, int n_inputs) {
    row *weights = block + 1;
    gm_lanes a = gm_load(&block[0][lane]), b = gm_all(0), c = b, d = b;
    int i = 0;
    for (; i + 4 <= n_inputs; i += 4) {
        a += inputs[i] * gm_load(&weights[i][lane]);
        b += inputs[i + 1] * gm_load(&weights[i + 1][lane]);
        c += inputs[i + 2] * gm_load(&weights[i + 2][lane]);
        d += inputs[i + 3] * gm_load(&weights[i + 3][lane]);
    }
    for (; i < n_inputs; i++) d += inputs[i] * gm_load(&weights[i][lane]);
    return (a + b) + (c + d);
}

void gm_forward(const float *features, float *outputs) {
    static const int widths[] = {GM_WIDTHS};
    float work[2][(GM_WIDEST + GM_BLOCK - 1) / GM_BLOCK * GM_BLOCK] GM_ALIGNED;
    float *in = work[0], *out = work[1];
    for (int i = 0; i < GM_N_FEATURES; i++)
        in[i] = (features[i] - gm_input_mean[i]) * gm_input_gain[i];

    row *blocks = gm_layers;
    for (int layer = 1; layer < GM_COUNT(widths); layer++) {
        int n_in = widths[layer - 1], n_out = widths[layer];
        for (int j = 0; j < n_out; j += GM_LANES) {
            row *block = blocks + j / GM_BLOCK * (1 + n_in);
            gm_store(&out[j], weighted_sums(block, j % GM_BLOCK, in, n_in));
        }
        if (layer < GM_COUNT(widths) - 1)
            for (int j = 0; j < n_out; j += GM_LANES)
                gm_store(&in[j], gm_activation(gm_load(&out[j])));
        blocks += (n_out + GM_BLOCK - 1) / GM_BLOCK * (1 + n_in);
    }
    for (int j = 0; j < GM_N_OUTPUTS; j++)
        outputs[j] = gm_output_mean[j] + gm_output_scale[j] * out[j];
}
