// Takes a file of literals and a generated capture, and prints "PACKET LITERAL" for each match, both from 1.
// Each direction of a TCP flow has a stream. Segments are taken to be in order: nothing is reassembled.
// UDP shares one stream that is reset after each datagram, which saves compiling a second database.
#include <hs/hs.h>
#include <netinet/in.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_LITERALS = 65536, FILE_HEADER_BYTES = 24, IP_AT = 14, BUFFER_BYTES = 1 << 18 };

struct record { uint32_t seconds, microseconds, captured_bytes, wire_bytes; };
struct flow { uint64_t addresses; uint32_t ports; hs_stream_t *stream; };

static struct flow *flows;
static size_t slot_count, flow_count;
static unsigned long packet;

static void require(int holds, const char *problem) {
  if (holds) return;
  fprintf(stderr, "%s\n", problem);
  exit(1);
}

static hs_database_t *compile(const char *path) {
  static const char *literals[MAX_LITERALS];
  static size_t lengths[MAX_LITERALS];
  static unsigned ids[MAX_LITERALS], flags[MAX_LITERALS];
  FILE *file = fopen(path, "r");
  require(file != NULL, "cannot open the literals");
  unsigned count = 0;
  for (char line[256]; fgets(line, sizeof line, file); count++) {
    require(count < MAX_LITERALS, "too many literals");
    literals[count] = strdup(line);
    lengths[count] = strcspn(line, "\n");
    ids[count] = count + 1;
  }
  fclose(file);
  hs_database_t *database;
  hs_compile_error_t *error;
  if (hs_compile_lit_multi(literals, flags, ids, lengths, count, HS_MODE_STREAM, NULL, &database, &error))
    require(0, error->message);
  return database;
}

/* The flow's slot, or the empty one where it belongs. */
static struct flow *slot_of(uint64_t addresses, uint32_t ports) {
  const uint64_t scramble = 0x9e3779b97f4a7c15;
  for (size_t index = ((addresses ^ addresses >> 32) * scramble + ports) * scramble >> 32;; index++) {
    struct flow *slot = &flows[index & (slot_count - 1)];
    if (!slot->stream || (slot->addresses == addresses && slot->ports == ports)) return slot;
  }
}

static void grow(void) {
  struct flow *old = flows;
  size_t old_count = slot_count;
  slot_count = old_count ? 2 * old_count : 1024;
  flows = calloc(slot_count, sizeof *flows);
  require(flows != NULL, "out of memory");
  for (size_t index = 0; index < old_count; index++)
    if (old[index].stream) *slot_of(old[index].addresses, old[index].ports) = old[index];
  free(old);
}

static hs_stream_t *stream_of(const hs_database_t *database, const uint8_t *ip, const uint8_t *tcp) {
  struct flow key = {0};
  memcpy(&key.addresses, ip + 12, sizeof key.addresses);
  memcpy(&key.ports, tcp, sizeof key.ports);
  if (2 * flow_count >= slot_count) grow();
  struct flow *slot = slot_of(key.addresses, key.ports);
  if (!slot->stream) {
    *slot = key;
    flow_count++;
    require(!hs_open_stream(database, 0, &slot->stream), "cannot open a stream");
  }
  return slot->stream;
}

static int on_match(unsigned id, unsigned long long from, unsigned long long to, unsigned flags, void *context) {
  printf("%lu %u\n", packet, id);
  return 0;
}

int main(int argc, char **argv) {
  require(argc == 3, "usage: hyperscan LITERALS CAPTURE");
  hs_database_t *database = compile(argv[1]);
  hs_scratch_t *scratch = NULL;
  hs_stream_t *datagrams;
  require(!hs_alloc_scratch(database, &scratch) && !hs_open_stream(database, 0, &datagrams), "out of memory");

  static char buffer[BUFFER_BYTES];
  static uint8_t frame[65536];
  FILE *file = fopen(argv[2], "rb");
  require(file != NULL, "cannot open the capture");
  setvbuf(file, buffer, _IOFBF, sizeof buffer);
  require(fread(frame, FILE_HEADER_BYTES, 1, file) == 1, "the capture has no header");
  for (struct record record; fread(&record, sizeof record, 1, file) == 1;) {
    require(record.captured_bytes <= sizeof frame && fread(frame, record.captured_bytes, 1, file) == 1, "bad record");
    packet++;
    const uint8_t *ip = frame + IP_AT, *transport = ip + 4 * (ip[0] & 15);
    const int is_tcp = ip[9] == IPPROTO_TCP;
    const uint8_t *payload = transport + (is_tcp ? 4 * (transport[12] >> 4) : 8), *end = frame + record.captured_bytes;
    require(payload <= end, "a packet is shorter than its headers");
    hs_stream_t *stream = is_tcp ? stream_of(database, ip, transport) : datagrams;
    require(!hs_scan_stream(stream, (const char *)payload, end - payload, 0, scratch, on_match, NULL), "a scan failed");
    if (!is_tcp) require(!hs_reset_stream(datagrams, 0, scratch, on_match, NULL), "a reset failed");
  }
  return 0;
}
