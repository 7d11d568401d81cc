/* The queue for the radio. daqubench's trials cut the same packets from the same rows. */

#define NO_TURN 0xFFFFFFFFu

/* A class's heaviest row that has no turn yet. Of equal rows the first by multiples of the golden
 * ratio, so that no packet holds one stretch of the node's time. */
static daqu_row *next_of(daqu_node *node, uint32_t group)
{
    daqu_row *rows = first_of(node, group), *next = NULL;
    uint64_t best = 0;
    uint32_t i;
    for (i = 0; i < node->sizes[group]; i++) {
        uint64_t claim = (uint64_t)sent_count(rows[i].count) << 32 | (uint32_t) ~(i * 0x9E3779B9u);
        if (rows[i].turn == NO_TURN && claim > best) {
            next = &rows[i];
            best = claim;
        }
    }
    return next;
}

/* Each turn goes to the class that has the smallest share of its rows in the queue. */
static void queue_rows(daqu_node *node)
{
    const uint32_t *sizes = node->sizes;
    uint32_t *taken = node->taken, turn, group;
    if (node->is_queued) return;
#if DAQU_METHOD == DAQU_PROTOTYPES
    cluster_all(node);
#endif
    memset(taken, 0, sizeof node->taken);
    for (turn = 0; turn < node->held; turn++) node->rows[turn].turn = NO_TURN;
    for (turn = 0; turn < node->held; turn++) {
        uint32_t behind = 0;
        for (group = 1; group < DAQU_GROUPS; group++)
            if (!sizes[behind]
                || (uint64_t)taken[group] * sizes[behind] < (uint64_t)taken[behind] * sizes[group])
                behind = group;
        next_of(node, behind)->turn = turn;
        taken[behind]++;
    }
    node->is_queued = 1;
}

/* How many rows from the queue's head fit, where one more does not. It only counts the bytes. */
static uint32_t fitting_rows(daqu_node *node, uint32_t room)
{
    uint32_t fitting = 0, too_many = node->held + 1;
    int64_t guess = 4 * (int64_t)room / DAQU_FEATURES; /* at two bits a value */
    while (fitting + 1 < too_many) {
        uint32_t count = (uint32_t)clamp(guess, fitting + 1, too_many - 1);
        size_t size = put_message(node, count, NULL, 0);
        if (size <= room) fitting = count;
        else too_many = count;
        guess = (int64_t)count * room / (int64_t)size;
    }
    return fitting;
}

/* The same, after rows that do not fit alone have gone to the queue's end. 0 if no row fits. */
static uint32_t fill(daqu_node *node, uint32_t room)
{
    uint32_t misfits, count, i;
    for (misfits = 0; misfits < node->held; misfits++) {
        count = fitting_rows(node, room);
        if (count) return count;
        for (i = 0; i < node->held; i++)
            node->rows[i].turn = (node->rows[i].turn + node->held - 1) % node->held;
    }
    return 0;
}

long daqu_next_packet(daqu_node *node, uint8_t *packet, size_t capacity)
{
    const uint64_t offered = capacity;
    const uint32_t room = offered < node->bytes_left ? (uint32_t)offered : node->bytes_left;
    uint32_t count, size, i;
    queue_rows(node);
    if (!node->held || !node->packets_left) return 0;
    count = fill(node, room);
    if (!count) return room == node->bytes_left || !fill(node, node->bytes_left) ? 0 : DAQU_NO_ROOM;
    size = (uint32_t)put_message(node, count, packet, room);
    for (i = node->held; i--;) {
        if (node->rows[i].turn < count) drop(node, &node->rows[i]);
        else node->rows[i].turn -= count;
    }
    node->bytes_left -= size;
    node->packets_left--;
    return (long)size;
}

long daqu_finish(daqu_node *node, uint8_t *payload, size_t capacity)
{
    const int has_budget = DAQU_BUDGET_BYTES < DAQU_UNLIMITED;
    uint32_t count;
    size_t size;
    queue_rows(node);
    count = has_budget ? fill(node, node->bytes_left) : node->held;
    size = put_message(node, count, payload, capacity);
    if (has_budget && (!node->packets_left || size > node->bytes_left)) return 0;
    if (size > capacity) return DAQU_NO_ROOM;
    if (has_budget) node->packets_left = 0;
    return (long)size;
}
