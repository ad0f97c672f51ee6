// The flow into a vessel on a load cell, through an HX711 that the main loop reads. Written for an Uno.
//   shiftdiff generate --taps 15 --ticks us --spacing interpolate --rate 10 --scale 0.01 --range i20 --unit g -o flow.h
#include "flow.h"

const uint8_t PIN_DATA = 4, PIN_CLOCK = 5, PIN_TARE = 6;  // a button joins PIN_TARE to ground
const float COUNTS_PER_GRAM = 420.0f;                     // weigh something known to find yours

static flow_filter flow;
static float empty_grams = NAN;  // until the first good reading

// NaN if the converter is at an end of its range, as it is when a wire of the cell is loose.
float readGrams() {
  uint32_t bits = 0;
  for (uint8_t pulse = 0; pulse < 25; pulse++) {  // the 25th asks for channel A again
    noInterrupts();                               // a pulse of over 60 us would switch the HX711 off
    digitalWrite(PIN_CLOCK, HIGH);
    digitalWrite(PIN_CLOCK, LOW);
    interrupts();
    bits = bits << 1 | digitalRead(PIN_DATA);
  }
  int32_t count = (int32_t)(bits << 7) >> 8;  // the first 24 bits, with their sign
  return count == 0x7FFFFF || count == -0x800000 ? NAN : count / COUNTS_PER_GRAM;
}

void setup() {
  Serial.begin(115200);
  pinMode(PIN_CLOCK, OUTPUT);
  pinMode(PIN_TARE, INPUT_PULLUP);
}

void loop() {
  // Other work may go here. It need not take the same time in each pass, since feed is told the time.
  if (digitalRead(PIN_DATA) == HIGH) return;  // the HX711 pulls this low when it has a reading
  uint32_t now = micros();
  float gross = readGrams();

  if (isnan(empty_grams) || digitalRead(PIN_TARE) == LOW) {
    empty_grams = gross;
    flow_reset(&flow);  // a tare makes the weight jump, and that is no flow
  }
  float grams = gross - empty_grams;
  float grams_per_s = flow_feed(&flow, grams, now);  // it leaves a NaN out, and gives the last flow again

  Serial.print(grams);
  Serial.print(" g");
  if (flow_ready(&flow)) {
    Serial.print(", ");
    Serial.print(grams_per_s);
    Serial.print(" g/s");
  }
  Serial.println();
}
