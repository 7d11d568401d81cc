/* Reads one clip of so many readings a channel, and writes the features of its stretched sample. */
#include <stdio.h>
#include <stdlib.h>

#include "daqu.h"

static daqu_node node;
static daqu_reading sample[DAQU_SAMPLE_SIZE];

int main(int argc, char **argv)
{
    const size_t count = (size_t)atoi(argv[argc - 1]);
    daqu_reading *clip = malloc(DAQU_CHANNELS * count * sizeof *clip);
    float *work = malloc(3 * count * sizeof *work);
    const int failed = !fread(clip, DAQU_CHANNELS * count * sizeof *clip, 1, stdin)
                       || daqu_stretch(clip, count, sample, work) != DAQU_OK
                       || !fwrite(daqu_features(&node, sample), sizeof node.features, 1, stdout);
    free(clip);
    free(work);
    return failed;
}
