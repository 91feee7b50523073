// The fast paths to and from one peer, which need no request. An eager message that finds room
// leaves at once, and one that is the very next packet on its link is copied straight out.
import type { Span } from "../datatypes/data.ts";
import * as drivers from "../drivers/driver.ts";
import type { Ref } from "../memory/arena.ts";
import * as arena from "../memory/arena.ts";
import * as native from "../memory/native.ts";
import type { Scheduler } from "../progress/scheduler.ts";
import type { Waiter } from "../progress/waiter.ts";
import * as credits from "./credits.ts";
import { type Engine, EngineState } from "./engine.ts";
import { packetHandlers } from "./handlers.ts";
import type { Observer } from "./observer.ts";
import * as outgoing from "./outgoing.ts";
import * as records from "./records.ts";
import { joinsBurst } from "./send.ts";

const { FULL, Link } = drivers;
const { addressOfWord, NONE, words } = arena;
const { copy, copyToPacket } = native;
const { canAfford, refund, spend } = credits;
const { numberPacket } = outgoing;
const { ANY, Header, KIND_BITS, Packet, Peer } = records;

/** One thread's view of a peer. It keeps what would otherwise be looked up for each message. */
export class Line {
  /** Of the packet that `reserve` or `front` gave, or of the message that `receive` took. */
  payload: Ref = NONE;
  bytes = 0;
  tag = 0;
  readonly switchPoint: number;
  /** Whether each look for a packet is a system call, which needs the lock. */
  readonly reads: boolean;
  readonly #engine: Engine;
  readonly #scheduler: Scheduler<Engine>;
  readonly #waiter: Waiter;
  readonly #observer: Observer | null;
  readonly #closing: Ref;
  readonly #peer: Ref;
  readonly #link: Ref;
  readonly #driver: drivers.Driver;
  #arrivalLink: Ref = NONE;
  #peeking: drivers.Peeking | null = null;

  /** Not with the lock held: it waits for whoever may still be giving the peer its link. */
  constructor(engine: Engine, waiter: Waiter, peer: Ref) {
    this.#engine = engine;
    this.#scheduler = engine.scheduler;
    this.#waiter = waiter;
    this.#observer = engine.observer;
    this.#closing = engine.state + EngineState.closing;
    this.#peer = peer;
    this.#driver = engine.scheduler.exclusively(() => engine.driverOf(peer));
    this.#link = words[peer + Peer.link];
    this.switchPoint = this.#driver.switchPoint | 0;
    this.reads = Boolean(this.#driver.peeking?.deliverRest);
  }

  /** Takes the lock itself. Returns false, having done nothing, unless the message has left. */
  send(context: number, source: number, tag: number, span: Span, mayWait: boolean): boolean {
    if (span.layout !== NONE || span.bytes > this.switchPoint) return false;
    const scheduler = this.#scheduler;
    if (!scheduler.tryAcquire()) return false;
    const bytes = span.bytes | 0;
    const waits = mayWait && this.#driver.aggregates && joinsBurst(this.#engine, this.#peer, bytes);
    const header = waits ? FULL : this.reserve(context, source, tag, bytes);
    if (header !== FULL) {
      copyToPacket(addressOfWord(this.payload), span.address, bytes);
      this.commit(header, bytes, false);
    }
    scheduler.release();
    return header !== FULL;
  }

  /** With the lock held: the header of an unsigned message that can leave at once, or FULL. */
  reserve(context: number, source: number, tag: number, bytes: number): Ref {
    const peer = this.#peer;
    const link = this.#link;
    const obstacles = words[this.#closing] | words[peer + Peer.lost] | words[peer + Peer.queue];
    if (obstacles !== 0 || words[link + Link.lending] !== 0) return FULL;
    if (bytes > this.switchPoint || !canAfford(peer, bytes)) return FULL;
    const header = this.#driver.reserve(link, bytes);
    if (header === FULL) return FULL;
    this.payload = this.#driver.payload;
    numberPacket(peer, header, Packet.EAGER);
    words[header + Header.context] = context | 0;
    words[header + Header.source] = source | 0;
    words[header + Header.tag] = tag | 0;
    words[header + Header.signature] = words[header + Header.signature + 1] = 0;
    return header;
  }

  commit(header: Ref, bytes: number, urgent: boolean): void {
    this.#observer?.sent(this.#peer, header + Header.context, bytes, NONE);
    this.#driver.commit(this.#link, header, bytes, urgent);
    spend(this.#peer, bytes);
  }

  /** With the lock held: writes now what would otherwise go as the lock is released. */
  flush(): void {
    this.#driver.flush(this.#link);
  }

  /**
   * Takes the lock itself, and looks up to `polls` times for the message. Returns false, having done
   * nothing, unless it has been received.
   */
  receive(context: number, tag: number, span: Span, polls: number): boolean {
    const scheduler = this.#scheduler;
    if (span.layout !== NONE || this.reads || !this.peeks) return false;
    if (!this.#peeking!.awaitPacket(this.#arrivalLink, 1) && !this.#waitForPacket(polls)) {
      return false;
    }
    if (!scheduler.tryAcquire()) return false;
    const header = this.#engine.matcher.isEmpty
      ? this.front(context)
      : this.#frontAfterOthers(context, tag);
    const taken = header !== NONE && this.bytes <= span.bytes &&
      (words[header + Header.tag] === tag || tag === ANY);
    if (taken) {
      copy(span.address, addressOfWord(this.payload), this.bytes);
      this.tag = words[header + Header.tag];
      this.pop(header);
    }
    scheduler.release();
    this.#waiter.countShortcut();
    return taken;
  }

  /** Whether packets from the peer can be looked at before they are handled. */
  get peeks(): boolean {
    const link = words[this.#peer + Peer.arrivalLink];
    if (link !== this.#arrivalLink) this.#followLink(link);
    return this.#peeking !== null;
  }

  /** Looks up to `polls` times. It needs the lock only if this line `reads`. */
  hasPacket(polls: number): boolean {
    return this.peeks && this.#peeking!.awaitPacket(this.#arrivalLink, polls);
  }

  /** With the lock held, after `hasPacket`: the next packet, if it is a whole message in `context`. */
  front(context: number): Ref {
    const peeking = this.#peeking!;
    const header = peeking.front(this.#arrivalLink);
    if (header === NONE || words[header + Header.context] !== context) return NONE;
    this.payload = peeking.payload;
    this.bytes = peeking.bytes;
    const nextEager = words[this.#peer + Peer.received] << KIND_BITS | Packet.EAGER;
    return words[header + Header.kindAndSequence] === nextEager ? header : NONE;
  }

  /** Drops the packet that `front` gave, once its payload has been used. */
  pop(header: Ref): void {
    this.#observer?.matched(this.#peer, header + Header.context, this.bytes, NONE);
    this.#count(header);
    this.#peeking!.pop(this.#arrivalLink);
    refund(this.#engine, this.#peer, this.bytes);
  }

  #count(header: Ref): void {
    const peer = this.#peer;
    words[peer + Peer.received] = words[peer + Peer.received] + 1 | 0;
    words[peer + Peer.credits] += words[header + Header.credits];
  }

  #followLink(link: Ref): void {
    this.#arrivalLink = link;
    const sameDriver = words[link + Link.driver] === this.#driver.index;
    this.#peeking = sameDriver ? this.#driver.peeking : null;
  }

  #waitForPacket(polls: number): boolean {
    const { duty, matcher } = this.#engine;
    if (polls === 1 || duty.crowded || this.#scheduler.hasLtasks) return false;
    const peer = this.#peer;
    return !matcher.mayHoldFrom(peer) && !matcher.awaits(peer) && this.hasPacket(polls);
  }

  /**
   * Like `front`, unless an unexpected message comes first. Older receives get their packets on the
   * way, so that one late message does not keep the rest of its stream off this path.
   */
  #frontAfterOthers(context: number, tag: number): Ref {
    const engine = this.#engine;
    const { matcher } = engine;
    for (let header = this.front(context); header !== NONE; header = this.front(context)) {
      const source = words[header + Header.source];
      if (matcher.findReceive(context, source, words[header + Header.tag]) === NONE) {
        const overtakes = matcher.mayHoldFrom(this.#peer) &&
          matcher.findMessage(context, source, tag) !== NONE;
        return overtakes ? NONE : header;
      }
      this.#count(header);
      packetHandlers[Packet.EAGER].receive(engine, this.#peer, header, this.payload, this.bytes);
      this.#peeking!.pop(this.#arrivalLink);
    }
    return NONE;
  }
}
