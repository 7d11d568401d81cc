/* Calls an encoder as faulty firmware might, under the sanitizers. */
#undef NDEBUG
#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "daqu.h"

static daqu_node node;
static daqu_reading sample[DAQU_SAMPLE_SIZE];
static uint8_t whole[1 << 16];

int main(void)
{
    const float odd[] = {0, 1, -1, 1e-40f, 1e5f, -1e5f, 1e30f, 3e38f, INFINITY, NAN};
    int round, i, j, taken = 0, refused = 0;
    for (round = 0; round < 40; round++) {
        long size, room;
        memset(&node, round, sizeof node);
        daqu_start(&node, (uint32_t)round);
        for (i = 0; i < round * round / 8; i++) {
            int kinds = 1 + rand() % 10, status;
            for (j = 0; j < DAQU_SAMPLE_SIZE; j++) sample[j] = odd[rand() % kinds];
            status = daqu_add(&node, sample, (daqu_label)(rand() % (DAQU_GROUPS + 2) - 1));
            *(status == DAQU_OK ? &taken : &refused) += 1;
        }
        for (j = 0; j < DAQU_SAMPLE_SIZE; j++) {
            memset(sample, 0, sizeof sample);
            sample[j] = odd[8 + j % 2];
            assert(daqu_add(&node, sample, 0) == DAQU_BAD_SAMPLE);
        }
        memset(sample, 0, sizeof sample);
        assert(daqu_add(&node, sample, (daqu_label)2000000000) == DAQU_BAD_LABEL);
        assert(daqu_finish(&node, NULL, 0) == DAQU_NO_ROOM);
        size = daqu_finish(&node, whole, sizeof whole);
        assert(size >= 2 && (round || size == 2));
        for (room = 1; room <= size; room += room < size - 3 ? 1 + (size - room) / 2 : 1) {
            uint8_t *exact = malloc((size_t)room);
            assert(daqu_finish(&node, exact, (size_t)room) == (room < size ? DAQU_NO_ROOM : size));
            assert(room < size || !memcmp(exact, whole, (size_t)size));
            free(exact);
        }
        while ((size = daqu_next_packet(&node, whole, 11)) > 0) assert(size <= 11);
        while ((size = daqu_next_packet(&node, whole, sizeof whole)) > 0) {}
        assert(size == 0 && daqu_finish(&node, whole, 2) == 2);
    }
    return !(taken && refused);
}
