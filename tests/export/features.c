/* Turns samples into features, both as bytes, so that a sample may hold NaN. */
#include <stdio.h>

#include "daqu.h"

static daqu_node node;

int main(void)
{
    daqu_reading sample[DAQU_SAMPLE_SIZE];
    while (fread(sample, sizeof sample, 1, stdin))
        fwrite(daqu_features(&node, sample), sizeof(float), DAQU_FEATURES, stdout);
    return 0;
}
