// Packets on a byte stream. A header's first word is the payload's length, and payloads are padded
// to 8 bytes, so that every header can be read in place from the buffer.
import { Errno, errno, libc } from "../../../ffi/libc.ts";
import { Msg, sendGathered } from "../../../ffi/sockets.ts";
import { addressOfWord, getWide, type Ref, setWide } from "../../memory/arena.ts";
import * as arena from "../../memory/arena.ts";
import { copy } from "../../memory/native.ts";
import type { DriverHost } from "../driver.ts";
import * as drivers from "../driver.ts";
import * as links from "./link.ts";

const { NONE, words } = arena;
const { FULL, HEADER_BYTES, HEADER_WORDS } = drivers;
const { Read, TcpLink } = links;

export const LARGEST_PAYLOAD = 128 * 1024;
export const LARGEST_LOAN = 4 * 1024 * 1024;
export const BUFFER_BYTES = 256 * 1024;
/** A read that may run into a long payload is kept short, since that part is copied twice. */
const BLIND_READ = 32 * 1024;
/** From this size, the rest of a payload is worth a read of its own, straight into place. */
const PLACE_FROM = 8 * 1024;

/** Where a buffer's first header lies. Before it goes padding left over from the last payload. */
const FRONT = 8;

const padded = (bytes: number): number => (bytes + 7) & ~7;

/** The header of the next packet in the output buffer, or FULL. */
export function reserveOutput(link: Ref, bytes: number): Ref {
  const end = words[link + TcpLink.outputEnd];
  if (end + HEADER_BYTES + padded(bytes) > BUFFER_BYTES) return FULL;
  return words[link + TcpLink.output] + (end >> 2);
}

export function commitOutput(link: Ref, header: Ref, bytes: number): void {
  words[header] = bytes;
  words[link + TcpLink.outputEnd] += HEADER_BYTES + padded(bytes);
}

export function commitLoan(link: Ref, header: Ref, address: number, bytes: number): void {
  words[header] = bytes;
  words[link + TcpLink.outputEnd] += HEADER_BYTES;
  setWide(link + TcpLink.loanAddress, address);
  words[link + TcpLink.loanBytes] = bytes;
  words[link + TcpLink.loanPadding] = padded(bytes) - bytes;
  words[link + TcpLink.lending] = 1;
}

/** Whether any packet is still to be written. Padding alone waits for the next one. */
export function hasOutput(link: Ref): boolean {
  return words[link + TcpLink.outputEnd] > FRONT || words[link + TcpLink.lending] !== 0;
}

/** Writes as much as the socket takes in one call. Returns 0, or an errno. */
export function writeOutput(link: Ref): number {
  const socket = words[link + TcpLink.socket];
  const start = words[link + TcpLink.outputStart];
  const buffered = words[link + TcpLink.outputEnd] - start;
  const address = addressOfWord(words[link + TcpLink.output]) + start;
  const loanAddress = getWide(link + TcpLink.loanAddress);
  const loanBytes = words[link + TcpLink.loanBytes];
  const written = loanBytes === 0
    ? libc.send(socket, BigInt(address), BigInt(buffered), Msg.NOSIGNAL)
    : sendGathered(socket, address, buffered, loanAddress, loanBytes);
  if (written === -1) return errno() === Errno.EAGAIN || errno() === Errno.EINTR ? 0 : errno();
  if (written < buffered + loanBytes) {
    const fromLoan = Math.max(written - buffered, 0);
    words[link + TcpLink.outputStart] += written - fromLoan;
    setWide(link + TcpLink.loanAddress, loanAddress + fromLoan);
    words[link + TcpLink.loanBytes] -= fromLoan;
    return 0;
  }
  // The buffer starts again with the padding that the loan still owes.
  words[link + TcpLink.outputStart] = FRONT - words[link + TcpLink.loanPadding];
  words[link + TcpLink.outputEnd] = FRONT;
  words[link + TcpLink.loanBytes] = words[link + TcpLink.loanPadding] = 0;
  words[link + TcpLink.lending] = 0;
  return 0;
}

/** Reads once, and delivers the packets that this completes. Returns a `Read`, or an errno. */
export function readInput(link: Ref, host: DriverHost): number {
  const placing = words[link + TcpLink.placeBytes];
  const end = words[link + TcpLink.inputEnd];
  const address = placing > 0
    ? getWide(link + TcpLink.placeAddress)
    : addressOfWord(words[link + TcpLink.input]) + end;
  const wanted = placing > 0 ? placing : bytesToRead(link);
  const count = libc.recv(words[link + TcpLink.socket], BigInt(address), BigInt(wanted), 0);
  if (count <= 0) return outcomeOfEmptyRead(count);
  if (placing === 0) {
    words[link + TcpLink.inputEnd] = end + count;
    return deliverInput(link, host, FRONT);
  }
  setWide(link + TcpLink.placeAddress, address + count);
  words[link + TcpLink.placeBytes] -= count;
  const header = link + TcpLink.placedHeader;
  if (count === placing) host.received(link, header, NONE, words[header]);
  return Read.SOMETHING;
}

function bytesToRead(link: Ref): number {
  const present = words[link + TcpLink.inputEnd] - FRONT - HEADER_BYTES;
  if (present < 0) return BLIND_READ;
  return Math.max(padded(words[words[link + TcpLink.input] + FRONT / 4]) - present, BLIND_READ);
}

/** Reads once into an empty buffer, and leaves what came to be peeked at. Returns like `readInput`. */
export function readAhead(link: Ref): number {
  const address = BigInt(addressOfWord(words[link + TcpLink.input]) + FRONT);
  const count = libc.recv(words[link + TcpLink.socket], address, BigInt(BLIND_READ), 0);
  if (count <= 0) return outcomeOfEmptyRead(count);
  words[link + TcpLink.peekAt] = FRONT;
  words[link + TcpLink.inputEnd] = FRONT + count;
  return Read.SOMETHING;
}

export function isBetweenPackets(link: Ref): boolean {
  return words[link + TcpLink.inputEnd] === FRONT && words[link + TcpLink.placeBytes] === 0;
}

/** The header of the next packet that `readAhead` has brought whole, or NONE. */
export function peekInput(link: Ref): Ref {
  const start = words[link + TcpLink.peekAt];
  const present = words[link + TcpLink.inputEnd] - start - HEADER_BYTES;
  if (start === 0 || present < 0) return NONE;
  const header = words[link + TcpLink.input] + (start >> 2);
  return words[header] >>> 0 <= present ? header : NONE;
}

export function popInput(link: Ref, bytes: number): void {
  const next = words[link + TcpLink.peekAt] += HEADER_BYTES + padded(bytes);
  if (next !== words[link + TcpLink.inputEnd]) return;
  words[link + TcpLink.peekAt] = 0;
  words[link + TcpLink.inputEnd] = FRONT;
}

/** Ends the peeking, and delivers the packets that are left. Returns like `readInput`. */
export function deliverPeeked(link: Ref, host: DriverHost): number {
  const start = words[link + TcpLink.peekAt];
  words[link + TcpLink.peekAt] = 0;
  return start === 0 ? Read.NOTHING : deliverInput(link, host, start);
}

function outcomeOfEmptyRead(count: number): number {
  if (count === 0) return Read.END;
  return errno() === Errno.EAGAIN || errno() === Errno.EINTR ? Read.NOTHING : errno();
}

function deliverInput(link: Ref, host: DriverHost, start: number): number {
  const buffer = words[link + TcpLink.input];
  let end = words[link + TcpLink.inputEnd];
  while (end - start >= HEADER_BYTES) {
    const header = buffer + (start >> 2);
    const bytes = words[header];
    if (bytes < 0 || bytes > LARGEST_LOAN) return Errno.EPROTO;
    const present = end - start - HEADER_BYTES;
    if (present >= bytes) {
      host.received(link, header, header + HEADER_WORDS, bytes);
      start += HEADER_BYTES + padded(bytes);
    } else if (bytes >= PLACE_FROM && startPlacing(link, host, header, present)) {
      // The next read into the buffer begins with this payload's padding.
      start = FRONT;
      end = FRONT - (padded(bytes) - bytes);
    } else if (bytes > LARGEST_PAYLOAD) return Errno.EPROTO;
    else break;
  }
  // Moving the rest to the front leaves room for a whole packet and a read beyond it.
  if (start > FRONT && end > start) {
    copy(addressOfWord(buffer) + FRONT, addressOfWord(buffer) + start, end - start);
  }
  words[link + TcpLink.inputEnd] = FRONT + end - start;
  return Read.SOMETHING;
}

function startPlacing(link: Ref, host: DriverHost, header: Ref, present: number): boolean {
  const address = host.placement(link, header, words[header]);
  if (address === 0) return false;
  copy(address, addressOfWord(header + HEADER_WORDS), present);
  copy(addressOfWord(link + TcpLink.placedHeader), addressOfWord(header), HEADER_BYTES);
  setWide(link + TcpLink.placeAddress, address + present);
  words[link + TcpLink.placeBytes] = words[header] - present;
  return true;
}

/** Gives a new link its buffers. */
export function openStream(link: Ref, output: Ref, input: Ref): void {
  words[link + TcpLink.output] = output;
  words[link + TcpLink.input] = input;
  words[link + TcpLink.outputStart] = words[link + TcpLink.outputEnd] = FRONT;
  words[link + TcpLink.inputEnd] = FRONT;
}
