// The receiving side: receives and probes meet messages, whichever comes first.
import { addressOfWord, getU64, getWide, type Ref, setWide } from "../memory/arena.ts";
import * as arena from "../memory/arena.ts";
import { refund } from "./credits.ts";
import { deliver, describe, fill, hold, messageWords, spoil } from "./delivery.ts";
import type { Engine } from "./engine.ts";
import { defineLtask, definePacket, requireValid, unexpectedHooks } from "./handlers.ts";
import { notePrompt } from "./lead.ts";
import { Place } from "./matching.ts";
import { newRequest } from "./records.ts";
import * as records from "./records.ts";
import {
  Control,
  enterTransfer,
  findTransfer,
  readControl,
  removeTransfer,
  sendControl,
} from "./transfers.ts";

const { NONE, words } = arena;
const { Failure, Flag, Header, Message, MessageState, Packet, Request, Side, Task } = records;

/**
 * Starts a receive or a probe whose peer, envelope and buffer are filled in. A receive whose
 * attachment is a claimed message takes that one.
 */
export function startReceive(engine: Engine, request: Ref): void {
  if (engine.closing) return engine.fail(request, Failure.CLOSED);
  const claimed = words[request + Request.attachment];
  if (claimed !== NONE) return deliver(engine, request, claimed);
  const context = words[request + Request.context];
  const source = words[request + Request.source];
  const message = engine.matcher.findMessage(context, source, words[request + Request.tag]);
  if (message !== NONE) {
    if (!(words[request + Request.flags] & Flag.PEEK)) engine.matcher.removeMessage(message);
    return match(engine, request, message);
  }
  const obstacle = engine.obstacle(words[request + Request.peer]);
  if (obstacle === Failure.NONE) engine.matcher.postReceive(request);
  else engine.fail(request, obstacle);
}

/** Ends a receive or a probe that has not matched, and returns whether it did. */
export function cancelReceive(engine: Engine, request: Ref, failure: number): boolean {
  if (!(words[request + Request.flags] & Flag.POSTED)) return false;
  engine.matcher.removeReceive(request);
  engine.fail(request, failure);
  return true;
}

/** Throws away an unexpected or claimed message. Its send ends as if it had been received. */
export function discardMessage(engine: Engine, message: Ref): void {
  if (words[message + Message.place] !== Place.NOWHERE) {
    engine.matcher.removeMessage(message);
    reportMatch(engine, NONE, message);
  }
  deliver(engine, newRequest(engine.heap, NONE, Task.DISCARDED), message);
}

function reportMatch({ observer }: Engine, request: Ref, message: Ref): void {
  const peer = words[message + Message.peer];
  observer?.matched(peer, message + Message.context, getWide(message + Message.total), request);
}

function match(engine: Engine, request: Ref, message: Ref): void {
  const flags = words[request + Request.flags];
  if (engine.observer !== null && !(flags & Flag.PEEK)) reportMatch(engine, request, message);
  if (!(flags & (Flag.PEEK | Flag.CLAIM))) return deliver(engine, request, message);
  describe(request, message);
  if (flags & Flag.CLAIM) words[request + Request.attachment] = message;
  engine.complete(request);
}

function takeReceive(engine: Engine, header: Ref): Ref {
  const source = words[header + Header.source];
  const tag = words[header + Header.tag];
  requireValid((source | tag) >= 0, "a negative source or tag");
  const request = engine.matcher.findReceive(words[header + Header.context], source, tag);
  if (request !== NONE) engine.matcher.removeReceive(request);
  return request;
}

function newMessage(engine: Engine, peer: Ref, header: Ref, state: number, heldBytes: number): Ref {
  const message = engine.heap.allocate(messageWords(heldBytes));
  words[message + Message.place] = Place.NOWHERE;
  words[message + Message.state] = state;
  words[message + Message.peer] = peer;
  words[message + Message.context] = words[header + Header.context];
  words[message + Message.source] = words[header + Header.source];
  words[message + Message.tag] = words[header + Header.tag];
  words[message + Message.signature] = words[header + Header.signature];
  words[message + Message.signature + 1] = words[header + Header.signature + 1];
  return message;
}

/** Shows a new message to the probes that wait for it, and then to a receive or to the queue. */
function offer(engine: Engine, header: Ref, message: Ref, firstTaker: Ref): void {
  let request = firstTaker;
  while (request !== NONE && words[request + Request.flags] & Flag.PEEK) {
    match(engine, request, message);
    request = takeReceive(engine, header);
  }
  if (request !== NONE) return match(engine, request, message);
  engine.matcher.storeMessage(message);
  if (words[header + Header.signature] === 0) return;
  for (const hook of unexpectedHooks) hook(engine, message);
}

definePacket(Packet.EAGER, (engine, peer, header, payload, bytes) => {
  const request = takeReceive(engine, header);
  if (request === NONE || words[request + Request.flags] & (Flag.PEEK | Flag.CLAIM)) {
    const message = newMessage(engine, peer, header, MessageState.HELD, bytes);
    hold(message, payload, bytes);
    return offer(engine, header, message, request);
  }
  words[request + Request.peer] = peer;
  words[request + Request.source] = words[header + Header.source];
  words[request + Request.tag] = words[header + Header.tag];
  words[request + Request.signature] = words[header + Header.signature];
  words[request + Request.signature + 1] = words[header + Header.signature + 1];
  setWide(request + Request.total, bytes);
  engine.observer?.matched(peer, header + Header.context, bytes, request);
  fill(engine, request, addressOfWord(payload));
  refund(engine, peer, bytes);
});

definePacket(Packet.ANNOUNCE, (engine, peer, header, control, controlBytes) => {
  const id = readControl(control, controlBytes);
  requireValid(findTransfer(engine, peer, id, Side.ANNOUNCED) === NONE, "a repeated announcement");
  const message = newMessage(engine, peer, header, MessageState.ANNOUNCED, 0);
  words[message + Message.transferId] = id;
  setWide(message + Message.total, getU64(control + Control.bytes));
  setWide(message + Message.address, getU64(control + Control.address));
  enterTransfer(engine, peer, id, Side.ANNOUNCED, message);
  const request = takeReceive(engine, header);
  if (request !== NONE) {
    notePrompt(request, words[control + Control.detail], getWide(message + Message.total));
  }
  offer(engine, header, message, request);
});

definePacket(Packet.WITHDRAW, (engine, peer, _header, control, controlBytes) => {
  const id = readControl(control, controlBytes);
  const message = findTransfer(engine, peer, id, Side.ANNOUNCED);
  if (message === NONE) return;
  removeTransfer(engine, peer, id, Side.ANNOUNCED);
  spoil(message, Failure.CANCELLED);
  if (words[message + Message.place] !== Place.NOWHERE) discardMessage(engine, message);
  sendControl(engine, peer, Packet.DONE, id, Failure.CANCELLED);
});

defineLtask(Task.RECEIVE, startReceive);
defineLtask(Task.DISCARDED, (engine, request) => engine.heap.free(request, Request.WORDS));
