// Wheel speed from a quadrature encoder on pins 2 and 3, filtered in a timer interrupt. Written for an Uno.
//   shiftdiff generate --taps 15 --wrap 65536 --rate 1000 --scale 0.25 --unit mm --resolution 1 -o wheel.h
#include "wheel.h"

const uint8_t PIN_A = 2, PIN_B = 3;

static wheel_filter speed;
static volatile uint16_t count;  // it wraps, as --wrap 65536 expects
static volatile int32_t output;
static volatile uint8_t samples_since_print;

void onEdge() {
  count += digitalRead(PIN_B) ? 1 : -1;
}

ISR(TIMER1_COMPA_vect) {
  output = wheel_update(&speed, count);
  if (wheel_ready(&speed)) samples_since_print++;
}

void setup() {
  Serial.begin(115200);
  pinMode(PIN_A, INPUT_PULLUP);
  pinMode(PIN_B, INPUT_PULLUP);
  attachInterrupt(digitalPinToInterrupt(PIN_A), onEdge, RISING);

  // Timer 1 interrupts 1000 times a second, as --rate 1000 expects.
  TCCR1A = 0;
  OCR1A = F_CPU / 8 / 1000 - 1;
  TCCR1B = _BV(WGM12) | _BV(CS11);
  TIMSK1 = _BV(OCIE1A);
}

void loop() {
  if (samples_since_print < 100) return;

  noInterrupts();  // an Uno reads four bytes one at a time
  int32_t y = output;
  samples_since_print = 0;
  interrupts();

  Serial.print(wheel_to_units(y));
  Serial.println(" mm/s");
}
