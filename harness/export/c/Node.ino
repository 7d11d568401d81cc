// Takes a sample each second. It prints the model's answer, and now and then the packets as hex.
// Put your sensor into readSample, your labels into currentLabel, and your radio into sendPacket.
#include <daqu.h>

const uint32_t NODE_NUMBER = 1;  // Give each node a number of its own.
const int SAMPLES_A_MESSAGE = 60;

daqu_node node;
daqu_reading sample[DAQU_SAMPLE_SIZE];

// Channel after channel, in the units of the training data.
void readSample() {
  for (long i = 0; i < DAQU_SAMPLE_SIZE; i++) sample[i] = analogRead(A0);
}

#if DAQU_METHOD
int samplesTaken = 0;

// A position in DAQU_CLASS_NAMES, or a regression's value.
daqu_label currentLabel() { return 0; }

// `daqubench fit` reads these lines, as it reads a network server's log.
void sendPacket(const uint8_t *packet, long size) {
  Serial.print("node");
  Serial.print(NODE_NUMBER);
  Serial.print(",");
  for (long i = 0; i < size; i++) {
    Serial.print(packet[i] >> 4, HEX);
    Serial.print(packet[i] & 15, HEX);
  }
  Serial.println();
}

void sendMessage() {
  uint8_t packet[DAQU_PACKET_BYTES];  // On LoRaWAN, ask the stack for its room before each packet.
  long size;
  while ((size = daqu_next_packet(&node, packet, sizeof packet)) > 0) sendPacket(packet, size);
  if (size == DAQU_NO_ROOM) Serial.println("Some rows fit no packet of this size.");
  daqu_start(&node, NODE_NUMBER << 16 ^ millis());
}
#endif

void setup() {
  Serial.begin(115200);
#if DAQU_METHOD
  daqu_start(&node, NODE_NUMBER);
#endif
}

void loop() {
  readSample();
#if DAQU_PREDICTS
  daqu_label answer;
  if (daqu_predict(&node, sample, &answer) == DAQU_OK) Serial.println(answer);
#endif
#if DAQU_METHOD
  if (daqu_add(&node, sample, currentLabel()) != DAQU_OK) Serial.println("A sample is left out.");
  if (++samplesTaken == SAMPLES_A_MESSAGE) {
    sendMessage();
    samplesTaken = 0;
  }
#endif
  delay(1000);
}
