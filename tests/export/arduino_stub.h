// As much of Arduino.h as the example sketch uses, and a main that runs it for two messages.
#include <stdint.h>

#include <iostream>

#define PI 3.1415926535897932384626433832795
#define HEX 16
const uint8_t A0 = 14;
static unsigned long now;

int analogRead(uint8_t) { return int(++now * 7919 % 13); }
unsigned long millis() { return now; }
void delay(unsigned long time) { now += time; }

struct {
    void begin(unsigned long) {}
    template <class T> void print(T value) { std::cout << value; }
    void print(int value, int) { std::cout << std::hex << value << std::dec; }
    template <class T> void println(T value) { std::cout << value << "\r\n"; }
    void println() { std::cout << "\r\n"; }
} Serial;

void setup();
void loop();

int main()
{
    setup();
    for (int i = 0; i < 120; i++) loop();
}
