// Copies, atomics and clocks. Addresses and sizes arrive as doubles, which V8 passes fastest.
#define _GNU_SOURCE
#include <stdint.h>
#include <string.h>
#include <time.h>

#define AT(address) ((char *)(intptr_t)(address))
#define WORD(address) ((int32_t *)(intptr_t)(address))

double canele_address(void *buffer) { return (double)(intptr_t)buffer; }

// A processor can take a target just ahead of its source, within a page, for an overlap. Its string
// copy then fetches each line that it overwrites, which into another core's cache is 3 times slower.
__attribute__((noinline)) static void copy_by_detour(char *to, const char *from, size_t bytes) {
  enum { PAGE = 4096, PIECE = 4 * PAGE };
  char room[PIECE + PAGE];
  char *between = room + (((uintptr_t)from + PAGE / 2 - (uintptr_t)room) & (PAGE - 1));
  for (size_t done = 0; done < bytes; done += PIECE) {
    size_t piece = bytes - done < PIECE ? bytes - done : PIECE;
    memmove(between, from + done, piece);
    memmove(to + done, between, piece);
  }
}

void canele_copy_to_packet(double to, double from, double bytes) {
  uintptr_t lead = (uintptr_t)(AT(to) - AT(from)) & 4095;
  if (bytes >= 4096 && lead > 0 && lead < 64) copy_by_detour(AT(to), AT(from), (size_t)bytes);
  else if (bytes > 0) memmove(AT(to), AT(from), (size_t)(int64_t)bytes);
}

void canele_copy(double to, double from, double bytes) {
  // An empty buffer has the address 0, which memmove must not be given.
  if (bytes > 0) memmove(AT(to), AT(from), (size_t)(int64_t)bytes);
}

int32_t canele_compare_exchange(double word, int32_t expected, int32_t replacement) {
  __atomic_compare_exchange_n(WORD(word), &expected, replacement, 0, __ATOMIC_SEQ_CST,
                              __ATOMIC_SEQ_CST);
  return expected;
}

int32_t canele_exchange(double word, int32_t value) {
  return __atomic_exchange_n(WORD(word), value, __ATOMIC_SEQ_CST);
}

#ifdef __x86_64__
#define CLAIMS_LINES __attribute__((target("prfchw")))
#else
#define CLAIMS_LINES
#endif

enum { LINE = 64 };

void canele_fetch_lines(double word, int32_t bytes) {
  for (int32_t at = 0; at < bytes; at += LINE) __builtin_prefetch(AT(word) + at);
}

CLAIMS_LINES void canele_claim_lines(double word, int32_t bytes) {
  for (int32_t at = 0; at < bytes; at += LINE) __builtin_prefetch(AT(word) + at, 1);
}

int32_t canele_add(double word, int32_t value) {
  return __atomic_fetch_add(WORD(word), value, __ATOMIC_SEQ_CST);
}

static double microseconds(clockid_t clock) {
  struct timespec time;
  clock_gettime(clock, &time);
  return time.tv_sec * 1e6 + time.tv_nsec * 1e-3;
}

double canele_now(void) { return microseconds(CLOCK_MONOTONIC); }
double canele_coarse_now(void) { return microseconds(CLOCK_MONOTONIC_COARSE); }
