/* A node's encoder, from `daqubench export`: the coder, the front end, and the choice of rows.
 * daqu.h describes the calls. Do not compile it with -ffast-math, which would let NaN through. */
#include "daqu.h"

#include <math.h>
#include <string.h>
