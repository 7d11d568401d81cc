/* Gives an encoder the rows on its input, and prints its packets for rooms that keep changing.
 * A negative room is offered to daqu_finish. A 0 does not end the first twenty calls. */
#include <stdio.h>
#include <stdlib.h>

#include "daqu.h"

static daqu_node node;

int main(int argc, char **argv)
{
    float row[2 + DAQU_FEATURES];
    long size = 1, i;
    int turn;
    daqu_start(&node, 0);
    while (fread(row, sizeof row, 1, stdin))
        if (daqu_add_features(&node, row + 2, (daqu_label)row[0], (uint32_t)row[1])) return 1;
    for (turn = 0; (size || turn < 20) && turn < 1000; turn++) {
        int offer = atoi(argv[1 + turn % (argc - 1)]);
        uint8_t *packet = malloc((size_t)abs(offer));
        size = (offer < 0 ? daqu_finish : daqu_next_packet)(&node, packet, (size_t)abs(offer));
        for (i = 0; i < size; i++) printf("%02x", packet[i]);
        putchar('\n');
        free(packet);
    }
    return size != 0;
}
