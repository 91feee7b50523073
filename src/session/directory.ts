// Finds other ranks, and picks the driver for each at its first use.
import { Descriptor } from "../../ffi/sockets.ts";
import type { Bootstrap } from "../bootstrap/bootstrap.ts";
import { type NetworkDriver, WIRE_VERSION } from "../drivers/driver.ts";
import { DRIVERS } from "../drivers/kinds.ts";
import { losePeer } from "../engine/parting.ts";
import { Peer } from "../engine/records.ts";
import { CaneleError } from "../errors.ts";
import { NONE, type Ref, words } from "../memory/arena.ts";
import { lock, unlock } from "../memory/lock.ts";
import type { ChannelMembers, Directory, Hop } from "../mpi/endpoint.ts";
import type { Bridge } from "./merging/bridge.ts";
import { MergeState } from "./merging/state.ts";
import { linkByBest } from "./networks.ts";
import type { Runtime, RuntimeHandle } from "./runtime.ts";

const CARD_KEY = "canele-card";

/** How to reach a rank. It holds secrets, so it travels through the launcher alone. */
interface Card {
  readonly wire: number;
  readonly host: string;
  /** Drawn at random. That of rank 0 tells the job from the others that it merges with. */
  readonly job: number;
  readonly networks: Readonly<Record<string, unknown>>;
}

export function publishCard(bootstrap: Bootstrap, { networks }: RuntimeHandle): void {
  const card: Card = {
    wire: WIRE_VERSION,
    host: bootstrap.host,
    job: 1 + crypto.getRandomValues(new Uint32Array(1))[0],
    networks: Object.fromEntries(networks.map(({ name, handle }) => [name, handle.card])),
  };
  bootstrap.put(CARD_KEY, encodeURIComponent(JSON.stringify(card)));
}

/** One thread's way to the other ranks of the job, and to those that it has merged with. */
export class JobDirectory implements Directory {
  readonly #runtime: Runtime;
  readonly #openBootstrap: () => Bootstrap;
  readonly #bootstrapLock: Ref;
  readonly #blamed = new Set<number>();
  #opened?: Bootstrap;
  #channels?: ChannelMembers[];
  #job?: number;

  /** Makes itself the way by which the thread's engine connects. */
  constructor(runtime: Runtime, openBootstrap: () => Bootstrap, bootstrapLock: Ref) {
    this.#runtime = runtime;
    this.#openBootstrap = openBootstrap;
    this.#bootstrapLock = bootstrapLock;
    runtime.engine.connect = (id) => this.connect(id);
    const { engine, wiring } = runtime;
    if (wiring === null) return;
    // A gateway learns of its next hop from a packet, and so asks with the engine's lock held.
    wiring.cardsOf = (rank) => this.#cardOf(rank).networks;
    engine.describeRoute = (id) =>
      id === engine.rank || id >= engine.firstForeignId ? null : wiring.describeRoute(id);
  }

  get channels(): readonly ChannelMembers[] {
    const { engine: { rank, size }, wiring } = this.#runtime;
    return this.#channels ??= wiring?.channels() ??
      [{ name: "default", ranks: [...Array(size).keys()], ids: null, rank }];
  }

  get job(): number {
    return this.#job ??= this.#cardOf(0).job;
  }

  processOf(id: number): number {
    return this.#bridgeTo(id)?.processOf(id) ?? id % this.#runtime.engine.size;
  }

  hopsTo(id: number): Hop[] {
    const { engine, wiring } = this.#runtime;
    const bridge = this.#bridgeTo(id);
    const hops = bridge ? bridge.hopsTo(id) : id === engine.rank ? null : wiring?.hopsTo(id);
    if (hops) return hops;
    const peer = engine.peer(id) || this.connect(id);
    const driver = engine.scheduler.exclusively(() => engine.driverOf(peer).name);
    return [{ driver, to: this.processOf(id) }];
  }

  connect(id: number): Ref {
    const { engine } = this.#runtime;
    const bridge = this.#bridgeTo(id);
    if (bridge) return engine.scheduler.exclusively(() => bridge.connect(id));
    const card = id === engine.rank ? null : this.#cardOf(this.processOf(id));
    return engine.scheduler.exclusively(() => {
      // The other rank, or another thread, may have connected meanwhile.
      const failure = engine.peer(id) === NONE ? this.#link(id, card) : null;
      const peer = engine.obtainPeer(id);
      if (failure !== null) losePeer(engine, peer, failure);
      return peer;
    });
  }

  hostOf(id: number): number {
    return this.#bootstrap.hostOf(this.processOf(id));
  }

  blame(id: number): void {
    const bridge = this.#bridgeTo(id);
    if (!bridge) return this.#report(id, () => this.#runtime.wiring?.culpritFor(id) ?? id);
    bridge.blame();
    const process = bridge.processOf(id);
    // The launcher knows nothing of another job's ranks.
    if (process < this.#runtime.engine.size) this.#report(process, () => process);
  }

  /** Tells the launcher of each loss once. */
  #report(lost: number, findCulprit: () => number): void {
    if (this.#blamed.has(lost)) return;
    this.#blamed.add(lost);
    const culprit = findCulprit();
    this.#withBootstrap(() => this.#bootstrap.blame(culprit));
  }

  abort(code: number): never {
    return this.#withBootstrap(() => this.#bootstrap.abort(code));
  }

  giveDescriptor(id: number, key: number, fd: number): boolean {
    const { engine } = this.#runtime;
    const peer = engine.peer(id) || this.connect(id);
    return engine.scheduler.exclusively(() => {
      if (words[peer + Peer.lost] !== NONE) return false;
      const { descriptors } = engine.driverOf(peer) as NetworkDriver;
      return descriptors?.giveDescriptor(words[peer + Peer.link], key, fd) === 0;
    });
  }

  takeDescriptor(id: number, key: number): number {
    const { engine, networks } = this.#runtime;
    const bridge = this.#bridgeTo(id);
    const rank = bridge?.rankOf(id) ?? this.processOf(id);
    const taken = engine.scheduler.exclusively(() =>
      (bridge?.direct ?? [...networks.values()]).map(({ descriptors }) =>
        descriptors?.takeDescriptor(rank, key)
      )
    );
    return Math.max(Descriptor.ABSENT, ...taken.filter((fd) => fd !== undefined));
  }

  get #bootstrap(): Bootstrap {
    return this.#opened ??= this.#openBootstrap();
  }

  #bridgeTo(id: number): Bridge | null {
    const { engine, bridges } = this.#runtime;
    return id < engine.firstForeignId ? null : bridges!.of(id);
  }

  #withBootstrap<T>(action: () => T): T {
    lock(this.#bootstrapLock);
    try {
      return action();
    } finally {
      unlock(this.#bootstrapLock);
    }
  }

  #cardOf(id: number): Card {
    const text = this.#withBootstrap(() => this.#bootstrap.get(id, CARD_KEY));
    const card: Card = JSON.parse(decodeURIComponent(text));
    if (card.wire === WIRE_VERSION) return card;
    throw new CaneleError(
      "config",
      `Rank ${id} speaks wire version ${card.wire} and this rank ${WIRE_VERSION}; ` +
        "run the same version of Canelé on all ranks",
    );
  }

  /** Returns null once there is a link, and otherwise why there is none. */
  #link(id: number, card: Card | null): string | null {
    const { engine, self, networks, wiring, handle: { merges } } = this.#runtime;
    const hasLeft = engine.scheduler.stopped || words[merges + MergeState.retired] !== 0;
    if (hasLeft || wiring?.retired) return "the session has been closed";
    if (card === null) {
      self.connect();
      return null;
    }
    if (wiring !== null) return wiring.link(id);
    const near = card.host === this.#bootstrap.host;
    const usable = [...networks].filter(([, driver]) => near || !DRIVERS[driver.name].oneHost);
    return linkByBest(usable, id, card.networks);
  }
}
