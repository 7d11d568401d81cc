/* Which rows a node keeps. */

#define MOST_COUNT 0x7FFFFFFFu

/* Uniform on [0, 1): a counter through MurmurHash3's finalizer, so that near seeds differ. */
static float draw(daqu_node *node)
{
    uint32_t x = node->random += 0x9E3779B9u;
    x = (x ^ x >> 16) * 0x85EBCA6Bu;
    x = (x ^ x >> 13) * 0xC2B2AE35u;
    return (float)((x ^ x >> 16) >> 8) / 16777216.0f;
}

static daqu_row *first_of(daqu_node *node, uint32_t group)
{
    daqu_row *row = node->rows;
    while (group) row += node->sizes[--group];
    return row;
}

static void drop(daqu_node *node, daqu_row *row)
{
    node->sizes[row->group]--;
    memmove(row, row + 1, (size_t)(node->rows + --node->held - row) * sizeof *row);
}

#if DAQU_METHOD == DAQU_SUBSAMPLE
#if DAQU_ROWS < 1
#error "DAQU_ROWS must be 1 or more"
#endif

/* The rows with the lowest random keys are a fair sample. For balance, the fullest class gives. */
static void make_room(daqu_node *node)
{
    daqu_row *worst = node->rows, *row;
    for (row = worst + 1; row < node->rows + node->held; row++) {
        uint32_t size = node->sizes[row->group], most = node->sizes[worst->group];
        if (DAQU_BALANCED && size != most ? size > most : row->key > worst->key) worst = row;
    }
    drop(node, worst);
}

#else
#if DAQU_ROWS < DAQU_PER_CLASS * DAQU_GROUPS
#error "DAQU_ROWS must hold DAQU_PER_CLASS rows for each class"
#endif

/* Squared. A regression's label weighs as much as all the features together. */
static float distance(const daqu_row *a, const daqu_row *b)
{
    float sum = 0;
    int32_t j;
    for (j = 0; j < DAQU_COLUMNS; j++) {
        float apart = a->values[j] - b->values[j];
        sum += apart * apart * (j < DAQU_FEATURES ? 1 : DAQU_FEATURES);
    }
    return sum;
}

static void merge(daqu_row *into, const daqu_row *row)
{
    float share = (float)row->count / ((float)row->count + (float)into->count);
    int32_t j;
    for (j = 0; j < DAQU_COLUMNS; j++)
        into->values[j] += (row->values[j] - into->values[j]) * share;
    into->count = row->count < MOST_COUNT - into->count ? into->count + row->count : MOST_COUNT;
}

/* In the fullest class, the lighter of two random rows joins the row that it disturbs least. */
static void make_room(daqu_node *node)
{
    uint32_t group, fullest = 0, size;
    daqu_row *first, *row, *light, *nearest = NULL;
    float lowest = 0;
    for (group = 1; group < DAQU_GROUPS; group++)
        if (node->sizes[group] > node->sizes[fullest]) fullest = group;
    first = first_of(node, fullest);
    size = node->sizes[fullest];
    light = first + (uint32_t)(draw(node) * (float)size) % size;
    row = first + (uint32_t)(draw(node) * (float)size) % size;
    if (row->count < light->count) light = row;
    for (row = first; row < first + size; row++) {
        float cost = distance(row, light) / (1 / (float)row->count + 1 / (float)light->count);
        if (row != light && (!nearest || cost < lowest)) {
            nearest = row;
            lowest = cost;
        }
    }
    merge(nearest, light);
    drop(node, light);
}

/* k-means++. Returns the number of centres, which is smaller if few rows differ. */
static uint32_t seed_centres(daqu_node *node, daqu_row *rows, uint32_t size, uint32_t wanted)
{
    uint32_t found, i;
    for (i = 0; i < size; i++) rows[i].key = 1;
    for (found = 0; found < wanted; found++) {
        float total = 0;
        for (i = 0; i < size; i++) total += rows[i].key * (float)rows[i].count;
        if (total <= 0) break;
        total *= draw(node);
        for (i = 0; i + 1 < size && (total -= rows[i].key * (float)rows[i].count) >= 0; i++) {}
        node->centres[found] = rows[i];
        for (i = 0; i < size; i++) {
            float apart = distance(&rows[i], &node->centres[found]);
            if (!found || apart < rows[i].key) rows[i].key = apart;
        }
    }
    for (i = 0; i < size; i++) rows[i].key = -1;
    return found;
}

/* One of Lloyd's steps. Returns whether any row changed its centre. */
static int move_centres(daqu_row *centres, uint32_t found, daqu_row *rows, uint32_t size)
{
    uint32_t i, k;
    int changed = 0;
    for (i = 0; i < size; i++) {
        float lowest = 0, nearest = -1;
        for (k = 0; k < found; k++) {
            float apart = distance(&rows[i], &centres[k]);
            if (centres[k].count && (nearest < 0 || apart < lowest)) {
                nearest = (float)k;
                lowest = apart;
            }
        }
        changed |= nearest != rows[i].key;
        rows[i].key = nearest;
    }
    for (k = 0; k < found; k++) centres[k].count = 0;
    for (i = 0; i < size; i++) merge(&centres[(uint32_t)rows[i].key], &rows[i]);
    return changed;
}

/* Puts each class's centres in the place of its rows. */
static void cluster(daqu_node *node, uint32_t group, uint32_t wanted)
{
    daqu_row *rows = first_of(node, group);
    uint32_t size = node->sizes[group], found, kept = 0, k;
    int step = 0;
    if (size <= wanted) return;
    found = seed_centres(node, rows, size, wanted);
    while (move_centres(node->centres, found, rows, size) && ++step < 10) {}
    for (k = 0; k < found; k++)
        if (node->centres[k].count) rows[kept++] = node->centres[k];
    while (size > kept) drop(node, &rows[--size]);
}

/* How many samples a class's rows stand for. */
static uint64_t samples_of(daqu_node *node, uint32_t group)
{
    const daqu_row *rows = first_of(node, group);
    uint64_t samples = 0;
    uint32_t i;
    for (i = 0; i < node->sizes[group]; i++) samples += rows[i].count;
    return samples;
}

/* Sainte-Lague's rule on the roots of the classes' sizes: one centre each, and then the next goes
 * to the class with the most samples / (2 centres + 1)^2. */
static void share_by_root(daqu_node *node, uint32_t *shares)
{
    uint32_t group, left = 0;
    for (group = 0; group < DAQU_GROUPS; group++) {
        shares[group] = node->sizes[group] > 0;
        left += shares[group] * (DAQU_PER_CLASS - 1);
    }
    for (; left; left--) {
        uint64_t best_samples = 0, best_divisor = 1;
        uint32_t *best = NULL;
        for (group = 0; group < DAQU_GROUPS; group++) {
            uint64_t samples = samples_of(node, group), odd = 2 * shares[group] + 1;
            if (shares[group] < node->sizes[group]
                && samples * best_divisor > best_samples * odd * odd) {
                best = &shares[group];
                best_samples = samples;
                best_divisor = odd * odd;
            }
        }
        if (!best) return;
        ++*best;
    }
}

static void cluster_all(daqu_node *node)
{
    uint32_t group;
    if (DAQU_SQRT) share_by_root(node, node->taken);
    for (group = 0; group < DAQU_GROUPS; group++)
        cluster(node, group, DAQU_SQRT ? node->taken[group] : DAQU_PER_CLASS);
}
#endif

void daqu_start(daqu_node *node, uint32_t seed)
{
    node->random = seed;
    node->held = node->is_queued = 0;
    node->bytes_left = DAQU_BUDGET_BYTES;
    node->packets_left = DAQU_BUDGET_PACKETS;
    memset(node->sizes, 0, sizeof node->sizes);
}

static int is_codable(const float *value, float scale)
{
    return daqu_is_finite(value) && fabsf(*value) < (DAQU_LEVEL_LIMIT - 0.5f) * DAQU_STEP / scale;
}

int daqu_add_features(daqu_node *node, const float *features, daqu_label label, uint32_t count)
{
    daqu_row *row;
    int32_t j;
#if DAQU_CLASSES
    uint32_t group = (uint32_t)label;
    if (label < 0 || label >= DAQU_CLASSES) return DAQU_BAD_LABEL;
#else
    uint32_t group = 0;
    const float target = ((float)(label - DAQU_LABEL_OFFSET) - DAQU_LABEL_MEAN) / DAQU_LABEL_STD;
    if (!is_codable(&target, 1 << DAQU_LABEL_OCTAVES)) return DAQU_BAD_LABEL;
#endif
    if (count < 1 || count > MOST_COUNT) return DAQU_BAD_SAMPLE;
    for (j = 0; j < DAQU_FEATURES; j++)
        if (!is_codable(&features[j], 1)) return DAQU_BAD_SAMPLE;
    row = first_of(node, group + 1);
    memmove(row + 1, row, (size_t)(node->rows + node->held - row) * sizeof *row);
    memcpy(row->values, features, DAQU_FEATURES * sizeof *features);
#if !DAQU_CLASSES
    row->values[DAQU_FEATURES] = target;
#endif
    row->count = count;
    row->group = group;
    row->key = draw(node);
    node->sizes[group]++;
    node->is_queued = 0;
    if (++node->held > DAQU_ROWS) make_room(node);
    return DAQU_OK;
}

int daqu_add(daqu_node *node, const daqu_reading *sample, daqu_label label)
{
    return daqu_add_features(node, daqu_features(node, sample), label, 1);
}
