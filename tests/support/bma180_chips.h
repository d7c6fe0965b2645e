/* What a bench needs of the modelled BMA180s. */
#include <stdint.h>

enum { MODELS = 16 };

extern double now;  /* true seconds, which the bench advances */
extern int misuses; /* accesses that a real chip would not serve */

void model_build(int triads, unsigned seed);
uint8_t model_read(int index, int address);
void model_write(int index, int address, uint8_t value);
