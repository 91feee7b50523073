import { clearCounterFd, Ready } from "../../../ffi/descriptors.ts";
import { describeErrno, Errno, libc } from "../../../ffi/libc.ts";
import { ignoredMilliseconds, unacknowledgedBytes } from "../../../ffi/sockets.ts";
import type { Ref } from "../../memory/arena.ts";
import * as arena from "../../memory/arena.ts";
import type { DriverHost, DriverKind, InPlaceSending, NetworkDriver, Peeking } from "../driver.ts";
import * as drivers from "../driver.ts";
import { TcpConnector } from "./connector.ts";
import * as links from "./link.ts";
import { listenOnTcp, runTimer, tcpAddressesFor, type TcpCard, type TcpHandle } from "./setup.ts";
import * as setup from "./setup.ts";
import * as streams from "./stream.ts";

const { NONE, words } = arena;
const { FULL, HEADER_WORDS } = drivers;
const { Phase, Read, TcpLink } = links;
const { Role, TcpState } = setup;
const { commitLoan, commitOutput, hasOutput, reserveOutput, writeOutput } = streams;
const { deliverPeeked, isBetweenPackets, peekInput, popInput, readAhead, readInput } = streams;
const { LARGEST_LOAN, LARGEST_PAYLOAD } = streams;

/** Fruitless polls after traffic, before the sockets are left to the slower event set. */
const HEAT = 256;
/** With several connections, one poll in this many looks at them all. */
const TURNS = 4;

/** Packets over non-blocking TCP sockets. */
export class TcpDriver implements NetworkDriver<TcpCard>, InPlaceSending, Peeking {
  readonly name = "tcp";
  readonly index: number;
  readonly costly = true;
  switchPoint = LARGEST_PAYLOAD;
  readonly largestPayload = LARGEST_PAYLOAD;
  readonly fragmentBytes = LARGEST_PAYLOAD / 2;
  readonly largestLoan = LARGEST_LOAN;
  readonly aggregates = true;
  readonly peeking: Peeking = this;
  readonly inPlace: InPlaceSending = this;
  readonly direct = null;
  readonly connector: TcpConnector;
  payload: Ref = NONE;
  bytes = 0;
  readonly #handle: TcpHandle;
  readonly #host: DriverHost;
  readonly #state: Ref;
  #turn = 0;

  constructor(index: number, host: DriverHost, handle: TcpHandle) {
    this.index = index;
    this.connector = new TcpConnector(handle, host, this);
    this.#handle = handle;
    this.#host = host;
    this.#state = handle.state;
  }

  start(): void {
    for (const fd of [...this.#handle.listeners, this.#handle.timer]) {
      this.#host.events.add(this, fd, this.#state);
    }
  }

  connect(rank: number, card: TcpCard, note: string): null {
    this.connector.connect(rank, card, note);
    return null;
  }

  reserve(link: Ref, bytes: number): Ref {
    const header = reserveOutput(link, bytes);
    if (header === FULL) words[link + TcpLink.blocked] = 1;
    this.payload = header + HEADER_WORDS;
    return header;
  }

  commit(link: Ref, header: Ref, bytes: number): void {
    commitOutput(link, header, bytes);
    this.#host.flushSoon(link);
  }

  lend(link: Ref, header: Ref, address: number, bytes: number): void {
    commitLoan(link, header, address, bytes);
    words[link + TcpLink.blocked] = 1;
    this.#host.flushSoon(link);
  }

  /** A socket that was full is written again only when the event set says that it has room. */
  flush(link: Ref): void {
    if (words[link + TcpLink.awaitsRoom] === 0) this.#write(link);
  }

  drained(): boolean {
    return this.connector.links().every((link) => {
      const phase = words[link + TcpLink.phase];
      if (phase === Phase.CLOSED) return true;
      // Closing with unread input resets the connection, which drops what is unacknowledged.
      return !hasOutput(link) &&
        (phase === Phase.DIALING || unacknowledgedBytes(words[link + TcpLink.socket]) === 0);
    });
  }

  awaitPacket(link: Ref, polls: number): boolean {
    if (words[link + TcpLink.peekAt] !== 0) return true;
    const idle = words[link + TcpLink.phase] === Phase.OPEN && !hasOutput(link);
    if (!idle || !isBetweenPackets(link)) return false;
    let outcome: number = Read.NOTHING;
    for (let left = polls; left > 0 && outcome === Read.NOTHING; left--) outcome = readAhead(link);
    // The socket gives an error only once. The next read finds the end, and reports it.
    if (outcome > 0) words[link + TcpLink.writeError] ||= outcome;
    if (outcome !== Read.SOMETHING) return false;
    this.#warm(link);
    this.#host.flushSoon(link);
    return true;
  }

  front(link: Ref): Ref {
    const header = peekInput(link);
    if (header === NONE) return NONE;
    this.payload = header + HEADER_WORDS;
    this.bytes = words[header];
    return header;
  }

  pop(link: Ref): void {
    popInput(link, this.bytes);
  }

  deliverRest(link: Ref): void {
    this.#afterRead(link, deliverPeeked(link, this.#host));
  }

  ready(): boolean {
    return words[this.#state + TcpState.heat] > 0;
  }

  /** The next packet mostly comes by the link last used, and reading that outright saves a call. */
  poll(): boolean {
    const state = this.#state;
    if (words[state + TcpState.heat] <= 0) return false;
    words[state + TcpState.heat]--;
    const link = words[state + TcpState.recentLink];
    this.#turn = (this.#turn + 1) % TURNS;
    const outright = (this.#turn !== 0 || words[state + TcpState.openLinks] === 1) &&
      words[link + TcpLink.phase] === Phase.OPEN && words[link + TcpLink.awaitsRoom] === 0;
    return outright ? this.#read(link) : this.#host.events.poll();
  }

  /** Sockets are always in the event set. */
  arm(): boolean {
    return false;
  }

  onEvent(record: Ref, mask: number): void {
    const role = words[record + TcpLink.role];
    if (role === Role.HANDSHAKE) return this.connector.serve(record);
    if (role === Role.DRIVER) {
      this.connector.acceptAll();
      if (clearCounterFd(this.#handle.timer)) this.#tick();
      return;
    }
    if (mask & Ready.OUT) this.#write(record);
    if (mask & ~Ready.OUT) this.#read(record);
  }

  close(): void {
    this.connector.close();
    for (const link of this.connector.links()) {
      const open = words[link + TcpLink.phase] === Phase.OPEN;
      if (open) this.#host.events.close(words[link + TcpLink.socket], link);
      words[link + TcpLink.phase] = Phase.CLOSED;
    }
    words[this.#state + TcpState.heat] = 0;
  }

  /** Keep-alive probes stop while data is unacknowledged, so such links are timed here. */
  #tick(): void {
    const connecting = this.connector.tick();
    const waiting = this.connector.links().filter((link) =>
      words[link + TcpLink.phase] === Phase.OPEN && words[link + TcpLink.timedHere] !== 0 &&
      unacknowledgedBytes(words[link + TcpLink.socket]) > 0
    );
    for (const link of waiting) {
      const ignored = ignoredMilliseconds(words[link + TcpLink.socket]);
      if (ignored > this.#handle.timeoutSeconds * 1000) this.#end(link, Errno.ETIMEDOUT);
    }
    runTimer(this.#handle, connecting || waiting.length > 0);
  }

  #warm(link: Ref): void {
    words[this.#state + TcpState.heat] = HEAT;
    words[this.#state + TcpState.recentLink] = link;
  }

  #write(link: Ref): void {
    if (words[link + TcpLink.phase] !== Phase.OPEN) return;
    if (hasOutput(link) && words[link + TcpLink.writeError] === 0) {
      words[link + TcpLink.writeError] = writeOutput(link);
      this.#warm(link);
      if (words[link + TcpLink.timedHere] !== 0) runTimer(this.#handle, true);
    }
    const more = hasOutput(link);
    const awaitsRoom = more && words[link + TcpLink.writeError] === 0 ? 1 : 0;
    if (words[link + TcpLink.awaitsRoom] !== awaitsRoom) {
      words[link + TcpLink.awaitsRoom] = awaitsRoom;
      const mask = awaitsRoom ? Ready.IN | Ready.OUT : Ready.IN;
      this.#host.events.modify(this, words[link + TcpLink.socket], link, mask);
    }
    if (!more && words[link + TcpLink.blocked] !== 0) {
      words[link + TcpLink.blocked] = 0;
      this.#host.writable(link);
    }
  }

  #read(link: Ref): boolean {
    return this.#afterRead(link, readInput(link, this.#host));
  }

  #afterRead(link: Ref, outcome: number): boolean {
    if (outcome === Read.NOTHING) return false;
    if (outcome === Read.SOMETHING) this.#warm(link);
    else this.#end(link, outcome === Read.END ? words[link + TcpLink.writeError] : outcome);
    return true;
  }

  #end(link: Ref, error: number): void {
    this.#host.events.close(words[link + TcpLink.socket], link);
    words[link + TcpLink.phase] = Phase.CLOSED;
    words[this.#state + TcpState.openLinks]--;
    const left = error === 0 || error === Errno.ECONNRESET || error === Errno.EPIPE;
    const failure = `the connection failed (${describeErrno(error)})`;
    this.#host.closed(link, left ? "it has left the job" : failure, !left && hasOutput(link));
  }
}

export const kind: DriverKind<TcpHandle> = {
  open: ({ size, localSize, responsive, heap }, settings) =>
    listenOnTcp({ ...settings, manyHosts: localSize < size, responsive, heap }),
  create: (index, host, handle) => new TcpDriver(index, host, handle),
  probe(settings) {
    const { listeners, timer } = listenOnTcp({ ...settings, manyHosts: false, responsive: true });
    for (const fd of [...listeners, timer]) libc.close(fd);
    return tcpAddressesFor({ ...settings, manyHosts: true }).join(", ");
  },
};
