/* When to sample: by the board's own clock, or by the trigger line that several boards share.

   The leader sends a short pulse for each sample and a long one for the last sample of each second, so
   every board can number the pulses alike. A follower that hears none goes on by its own clock. */
#ifndef BMA180_PACE_H
#define BMA180_PACE_H

#include <stdint.h>

#define PACE_NO_PULSE 0xFFFFU

enum { TRIGGER_OFF, TRIGGER_LEAD, TRIGGER_FOLLOW, TRIGGER_MODES };

void pace_start(uint16_t rate_hz, uint8_t trigger);
/* How many samples have come due: more than one if the loop was too slow. If any, read the chips at
   once and then call pace_sampled. */
uint16_t pace_due(void);
/* The number of the pulse that the sample belongs to, or PACE_NO_PULSE. */
uint16_t pace_sampled(void);

#endif
