/* A node's code, from `daqubench export`: the recipe, the front end, and any encoder.
 * daqu.h describes the calls. */
#include "daqu.h"

#include <math.h>
#include <string.h>

#ifdef DAQU_SPREADS
typedef float daqu_input; /* a reading as the front end gets it */
#else
typedef daqu_reading daqu_input;
#endif
