/* Which rows a node keeps, and the calls of daqu.h. */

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
static uint32_t seed_centres(daqu_node *node, daqu_row *rows, uint32_t size)
{
    uint32_t found, i;
    for (i = 0; i < size; i++) rows[i].key = 1;
    for (found = 0; found < DAQU_PER_CLASS; found++) {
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
static void cluster(daqu_node *node, uint32_t group)
{
    daqu_row *rows = first_of(node, group);
    uint32_t size = node->sizes[group], found, kept = 0, k;
    int step = 0;
    if (size <= DAQU_PER_CLASS) return;
    found = seed_centres(node, rows, size);
    while (move_centres(node->centres, found, rows, size) && ++step < 10) {}
    for (k = 0; k < found; k++)
        if (node->centres[k].count) rows[kept++] = node->centres[k];
    while (size > kept) drop(node, &rows[--size]);
}
#endif

void daqu_start(daqu_node *node, uint32_t seed)
{
    node->random = seed;
    node->held = 0;
    memset(node->sizes, 0, sizeof node->sizes);
}

const float *daqu_features(daqu_node *node, const daqu_reading *sample)
{
    /* Each constant serves a run of neighbouring features. */
    static const float mean[] = DAQU_MEAN, std[] = DAQU_STD;
    const size_t a_mean = DAQU_FEATURES / (sizeof mean / sizeof mean[0]);
    const size_t a_std = DAQU_FEATURES / (sizeof std / sizeof std[0]);
    size_t j;
    transform(node, sample);
    for (j = 0; j < DAQU_FEATURES; j++)
        node->features[j] = (node->features[j] - mean[j / a_mean]) / std[j / a_std];
    return node->features;
}

/* False for NaN too. */
static int is_codable(float value) { return fabsf(value / DAQU_STEP) < DAQU_LEVEL_LIMIT - 0.5f; }

int daqu_add_features(daqu_node *node, const float *features, daqu_label label, uint32_t count)
{
    daqu_row *row;
    int32_t j;
#if DAQU_CLASSES
    uint32_t group = (uint32_t)label;
    if (label < 0 || label >= DAQU_CLASSES) return DAQU_BAD_LABEL;
#else
    uint32_t group = 0;
    label = (label - DAQU_LABEL_MEAN) / DAQU_LABEL_STD;
    if (!is_codable(label * (1 << DAQU_LABEL_OCTAVES))) return DAQU_BAD_LABEL;
#endif
    if (count < 1 || count > MOST_COUNT) return DAQU_BAD_SAMPLE;
    for (j = 0; j < DAQU_FEATURES; j++)
        if (!is_codable(features[j])) return DAQU_BAD_SAMPLE;
    row = first_of(node, group + 1);
    memmove(row + 1, row, (size_t)(node->rows + node->held - row) * sizeof *row);
    memcpy(row->values, features, DAQU_FEATURES * sizeof *features);
#if !DAQU_CLASSES
    row->values[DAQU_FEATURES] = label;
#endif
    row->count = count;
    row->group = group;
    row->key = draw(node);
    node->sizes[group]++;
    if (++node->held > DAQU_ROWS) make_room(node);
    return DAQU_OK;
}

int daqu_add(daqu_node *node, const daqu_reading *sample, daqu_label label)
{
    return daqu_add_features(node, daqu_features(node, sample), label, 1);
}

long daqu_finish(daqu_node *node, uint8_t *payload, size_t capacity)
{
#if DAQU_METHOD == DAQU_PROTOTYPES
    uint32_t group;
    for (group = 0; group < DAQU_GROUPS; group++) cluster(node, group);
#endif
    return put_message(node, payload, capacity);
}
