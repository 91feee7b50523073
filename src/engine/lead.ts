// A sender has nothing to do while its announcement is answered, so on shared memory it sends the
// first fragment meanwhile, as LEAD. Only a prompt receive takes that: one that was posted when the
// announcement came, and has room for the whole message. Its answer says that it is one.
import { FULL } from "../drivers/driver.ts";
import { addressOfWord, getWide, NONE, type Ref, setWide, words } from "../memory/arena.ts";
import { readBuffer, writeBuffer } from "./buffers.ts";
import type { Engine } from "./engine.ts";
import { definePacket, requireValid } from "./handlers.ts";
import { commitPacket, reservePacket } from "./outgoing.ts";
import { Flag, Header, Packet, Peer, Request, Side } from "./records.ts";
import { findTransfer } from "./transfers.ts";

/** A bit of `Control.detail`: in ANNOUNCE, that a lead may follow; in an answer, that it counts. */
export const LEADING = 1 << 16;

/** For a send that is being announced. */
export function mayLead(engine: Engine, peer: Ref, request: Ref): boolean {
  const { direct, fragmentBytes } = engine.driverOf(peer);
  return direct !== null && getWide(request + Request.bytes) > fragmentBytes;
}

/** Follows the announcement. A lead in vain costs time, so the last one must have counted. */
export function sendLead(engine: Engine, peer: Ref, request: Ref): void {
  if (words[peer + Peer.leadCounted] === 0 || !mayLead(engine, peer, request)) return;
  words[peer + Peer.leadCounted] = 0;
  const bytes = engine.driverOf(peer).fragmentBytes;
  const header = reservePacket(engine, peer, Packet.LEAD, bytes);
  if (header === FULL) return;
  words[header + Header.tag] = words[request + Request.transferId];
  readBuffer(request, 0, addressOfWord(engine.payload), bytes);
  commitPacket(engine, peer, header, bytes, false);
  setWide(request + Request.moved, bytes);
}

/** For the receive that an announcement with this `detail` has found posted. */
export function notePrompt(request: Ref, detail: number, total: number): void {
  const flags = words[request + Request.flags];
  const fits = !(flags & (Flag.PEEK | Flag.CLAIM)) && total <= getWide(request + Request.bytes);
  if (fits && detail & LEADING) words[request + Request.flags] = flags | Flag.PROMPT;
}

/** What a receive adds to the `detail` of its answer. */
export function promptness(request: Ref): number {
  return words[request + Request.flags] & Flag.PROMPT ? LEADING : 0;
}

/** For a send whose receive has asked for packets, in an answer with this `detail`. */
export function settleLead(request: Ref, detail: number): void {
  if (detail & LEADING) words[words[request + Request.peer] + Peer.leadCounted] = 1;
  else setWide(request + Request.moved, 0);
}

definePacket(Packet.LEAD, (engine, peer, header, payload, bytes) => {
  const request = findTransfer(engine, peer, words[header + Header.tag], Side.RECEIVING);
  if (request === NONE || promptness(request) === 0) return;
  requireValid(
    getWide(request + Request.moved) === 0 && bytes < getWide(request + Request.total),
    "a lead outside its message",
  );
  writeBuffer(request, 0, addressOfWord(payload), bytes);
  setWide(request + Request.moved, bytes);
});
