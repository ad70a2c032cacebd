import type { Held } from "../receipts/receipt.ts";
import { MINUTE, SECOND } from "../values/time.ts";
import { type Count, type Terms, termsOfPart } from "./counts.ts";
import { lineId, lineName, type Place, TAG_LENGTH, tagOf } from "./keys.ts";
import { ANSWER_MS, type Line, type Part, type Turn } from "./part.ts";

// What work asks of the parts that count it. All of a definition's limits are one decision.

/** A place, with its part as it stands. */
export interface At {
  readonly place: Place;
  readonly part: Part;
}

/** One invocation's try at one piece of work. */
export interface Comer {
  readonly id: string;
  /** Its own tag and its invocation's. */
  readonly holder: string;
  /** By when that invocation must have ended. */
  readonly until: number;
  /** The line that its receipt is in. */
  readonly line: string | undefined;
  /** The other lines that expect it. */
  readonly calls: readonly string[];
}

export interface Start {
  /** The start is logged as this much later, to allow for the write. */
  readonly graceMs: number;
  /** A start that it logged and then missed. */
  readonly missed?: number | undefined;
}

export interface Patience {
  /** It would wait in its function for a turn before this. */
  readonly patientUntil: number;
  /** How many partitions a line should have if it joins one. */
  readonly shards: (count: Count) => number;
  /** Set if it would rather try another part than wait at these. */
  readonly mayChooseAgain: boolean;
}

export type Answer =
  /** It has taken all that it needs, and must start by then. */
  | { readonly is: "let-in"; readonly by: number }
  /** It should ask again then. */
  | { readonly is: "early"; readonly at: number }
  /** It has a call for then, or else it is to join the line. `calls` are the lines that expect it. */
  | ({ readonly is: "called"; readonly calls: string[] } & Turn)
  | {
      readonly is: "lined";
      readonly by: Held["by"];
      readonly at?: number;
      readonly place: Place;
      readonly shards: number;
      readonly calls: readonly string[];
    }
  | ({ readonly is: "refused" } & Turn);

/** Work that is leaving a line is still in the index, until its receipt has been told. */
export const LINGER_MS = 2 * SECOND;
const MOMENT_MS = 150;
const MOST_NEWEST = 3;

export const termsAt = ({ count, part }: Place): Terms => termsOfPart(count, part);
const isInLine = ({ line }: Comer, place: Place): boolean => line?.startsWith(`${lineId(place)}.`) ?? false;

function letIn(all: readonly At[], comer: Comer, { graceMs }: Start, now: number): Answer {
  for (const { place, part } of all) {
    const terms = termsAt(place);
    part.openLogs(terms);
    part.logStart(terms, now + graceMs);
    if (terms.slots) part.slots[comer.holder] = comer.until;
    else if (isInLine(comer, place)) part.line(lineName(place), terms).running[comer.holder] = comer.until;
  }
  const hasRate = all.some(({ place }) => place.count.terms.rates);
  return { is: "let-in", by: hasRate && graceMs > 0 ? now + graceMs : Number.POSITIVE_INFINITY };
}

/** Gives back what this try has already taken: for a start that it missed, or by a write whose answer was lost. */
function giveBack(all: readonly At[], { holder }: Comer, missed?: number): boolean {
  let hasTaken = missed !== undefined;
  for (const { place, part } of all) {
    const running = part.lines.get(lineName(place))?.running ?? {};
    hasTaken ||= holder in part.slots || holder in running;
    delete part.slots[holder];
    delete running[holder];
    if (missed !== undefined) part.logStart(termsAt(place), missed, -1);
  }
  return hasTaken;
}

/** Whether another invocation is running the same work. */
function isRunning({ place, part }: At, { holder }: Comer): boolean {
  return Object.keys({ ...part.slots, ...part.lines.get(lineName(place))?.running }).some(
    (other) => other.length > TAG_LENGTH && other.startsWith(holder.slice(0, TAG_LENGTH)),
  );
}

/** A caller cannot wait in a line, so callers and lines take turns. One who is refused has a turn kept for their return. */
export function askAsCaller(
  all: readonly At[],
  comer: Comer,
  start: Start & { readonly keptMs: number },
  now: number,
): Answer {
  const { keptMs } = start;
  const isFirst = giveBack(all, comer, start.missed);
  const turns = all.map((at) => {
    const { place, part } = at;
    const terms = termsAt(place);
    const inTurn = part.newTurn("", terms);
    const turn = part.isLinesTurn && !isFirst ? inTurn : part.firstTurn(terms);
    return { part, inTurn, turn: isRunning(at, comer) ? { at: now + SECOND, by: "concurrency" as const } : turn };
  });
  const [last] = turns
    .map(({ turn }) => (Number.isFinite(turn.at) ? turn : { ...turn, at: now + SECOND }))
    .sort((a, b) => b.at - a.at) as [Turn];
  if (last.at <= now) {
    for (const { part, inTurn } of turns) {
      part.isLinesTurn ||= part.isWanted && (part.keptUntil > now || inTurn.at > now);
      part.keptUntil = 0;
    }
    return letIn(all, comer, start, now);
  }
  for (const { part, turn } of last.by === "pause" ? [] : turns) {
    const from = Number.isFinite(turn.at) ? turn.at : now;
    const isKept = Math.abs(part.keptUntil - from - keptMs) <= keptMs / 2;
    if (turn.at > now && part.isWanted && !part.isLinesTurn && !isKept) part.keptUntil = from + keptMs;
  }
  return { is: "refused", ...last };
}

/** A place, and how it stands for one piece of queued work. */
interface Standing extends At, Turn {
  readonly name: string;
  readonly terms: Terms;
  readonly line: Line | undefined;
  readonly isCalled: boolean;
}

/** If all its turns come soon, it is expected for then at each, and that costs less than a message. */
function waitInFunction(
  turns: readonly Standing[],
  tag: string,
  patientUntil: number,
  now: number,
): number | undefined {
  const times = turns.map(({ part, name, terms, line, isCalled, at }) => {
    if (at <= now) return now;
    // Those that were called together each have a turn of their own.
    if (isCalled) return (line?.calls[tag] ?? 0) <= patientUntil ? Math.max(at, line?.calls[tag] ?? 0) : at;
    return (!line?.joined && part.nextCall(name, terms)?.at) || Number.POSITIVE_INFINITY;
  });
  const soon = Math.max(...times);
  // A backlog that has just come would keep all of its consumers asleep.
  const isSentFor = turns.some(({ isCalled }) => isCalled);
  if (soon > (isSentFor ? patientUntil : Math.min(patientUntil, now + MOMENT_MS))) return undefined;
  for (const [position, { part, name, terms, isCalled, at }] of turns.entries())
    if (at > now && !isCalled) part.line(name, terms).calls[tag] = times[position] as number;
  return soon;
}

/** Its queue is being served. So an earlier call that is still unanswered was lost, or its work has ended. */
function noteAnswer(line: Line, tag: string, now: number): void {
  const calledFor = line.calls[tag];
  if (calledFor === undefined) return;
  line.stalledAt = undefined;
  for (const [other, at] of Object.entries(line.calls))
    if (at + ANSWER_MS < Math.min(calledFor, now)) {
      delete line.calls[other];
      line.joined ||= 1;
    }
}

/** Queued work starts if every count lets it. If not it takes nothing, and waits for the first that does not. */
export function askAsQueued(all: readonly At[], comer: Comer, wish: Start & Patience, now: number): Answer {
  const tag = tagOf(comer.id);
  const isFirst = giveBack(all, comer, wish.missed);
  // It came past the earlier counts to join that line. Those who are away from them may be behind it there.
  const calledAt = all.findLastIndex(({ place, part }) => part.lines.get(lineName(place))?.calls[tag] !== undefined);
  const turns = all.map((at, position) => {
    const { place, part } = at;
    const [name, terms] = [lineName(place), termsAt(place)];
    const line = part.lines.get(name);
    const isCalled = isFirst || (line?.calls[tag] ?? line?.away[tag]) !== undefined;
    const turn = isCalled || position < calledAt ? part.calledTurn(terms) : part.newTurn(name, terms);
    return { ...at, ...turn, name, terms, line, isCalled, isCopy: isRunning(at, comer) };
  });
  const waits = turns.filter(({ at, isCopy }) => at > now || isCopy);
  const wait = waits.find(({ by }) => by === "pause") ?? waits[0];
  const isCopy = waits.some((each) => each.isCopy);
  if (wait && wish.mayChooseAgain && !isCopy && !waits.some(({ isCalled }) => isCalled))
    return { is: "early", at: now };
  const soon = wait && !isCopy && !isFirst ? waitInFunction(turns, tag, wish.patientUntil, now) : undefined;
  if (soon) return { is: "early", at: soon };
  // A spare message for work that is in line changes nothing.
  const lined = turns.find(({ place }) => isInLine(comer, place));
  if (wait && lined && (isCopy || !turns.some(({ line }) => line?.calls[tag] !== undefined || isFirst)))
    return { is: "lined", by: wait.by, place: lined.place, shards: 1, calls: comer.calls };

  // Work that has had its turn and met a pause goes behind those who wait, or it could take every turn.
  const hasHadTurn = isFirst && wait?.by === "pause";
  const yields = hasHadTurn && !!wait.line?.joined;
  const calls: string[] = [];
  for (const turn of turns) {
    const { line, part, isCalled } = turn;
    if (!wait) part.isLinesTurn = false;
    if (!line) continue;
    noteAnswer(line, tag, now);
    for (const times of [line.calls, line.away, line.running]) delete times[tag];
    line.newest = line.newest.filter((id) => id !== comer.id);
    if (wait && turn === lined && turn !== wait) line.running[tag] = now + LINGER_MS;
    if (!wait || !isCalled) continue;
    // Its turn goes to whoever is next.
    line.joined ||= 1;
    if (hasHadTurn || turns.indexOf(turn) >= turns.indexOf(wait)) continue;
    line.away[tag] = now + MINUTE;
    calls.push(lineId(turn.place));
  }
  if (!wait) return letIn(all, comer, wish, now);

  const { place, part, name, terms, by, isCalled } = wait;
  const line = part.line(name, terms);
  const isNext = !isCopy && !yields && (isCalled || line.joined === 0);
  const call = isNext && part.nextCall(name, terms);
  if (call && call.at > now) {
    line.calls[tag] = call.at;
    return { is: "called", at: call.at, by, calls: [...calls, lineId(place)] };
  }
  const shards = wish.shards(place.count);
  line.shards = Math.max(line.shards, shards);
  if (wait !== lined && line.joined < MOST_NEWEST)
    [line.joined, line.newest] = [line.joined + 1, [...line.newest, comer.id]];
  const isKnown = Number.isFinite(wait.at) && (isNext || by === "pause");
  return { is: "lined", by, at: isKnown ? wait.at : undefined, place, shards, calls };
}

/** Gives up the turns that work has been called to, and has not asked for. The index may list it until `listedUntil`. */
export function decline(all: readonly At[], id: string, listedUntil: number, now: number): void {
  const tag = tagOf(id);
  for (const { place, part } of all) {
    const line = part.lines.get(lineName(place));
    if (!line || (line.calls[tag] ?? line.away[tag]) === undefined) continue;
    noteAnswer(line, tag, now);
    for (const times of [line.calls, line.away]) delete times[tag];
    if (listedUntil > now) line.running[tag] = listedUntil;
    line.joined ||= 1;
  }
}

/** Frees what work has held. `lingers` if it has no outcome. */
export function leave(all: readonly At[], comer: Comer, lingers: boolean, now: number): boolean {
  if (!giveBack(all, comer)) return false;
  for (const { place, part } of all.filter(({ place }) => isInLine(comer, place))) {
    const line = part.line(lineName(place), termsAt(place));
    // Others may have joined unseen while the line looked empty.
    line.joined ||= 1;
    if (lingers) line.running[tagOf(comer.id)] = now + LINGER_MS;
  }
  return true;
}

/** The sweeper's part: calls that are overdue are made again, and so are those of work that has been away for long. */
export function forgetOverdue(line: Line | undefined, now: number): void {
  if (!line) return;
  for (const times of [line.calls, line.away])
    for (const [tag, at] of Object.entries(times)) {
      if (at + ANSWER_MS > now) continue;
      delete times[tag];
      line.joined ||= 1;
      if (times === line.calls) line.stalledAt ??= at;
    }
}
