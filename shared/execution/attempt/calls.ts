import { type Operation, takesSteps } from "../../definitions/operation.ts";
import { digest, nameInId, receiptId } from "../../values/ids.ts";
import { fromJson } from "../../values/json-parser.ts";
import { canonicalJson } from "../../values/json-value.ts";
import { MINUTE, parseTime } from "../../values/time.ts";

// An inner command's id gives its steps their tokens, so it must follow one call from attempt to attempt, while the
// calls around it come and go. The nth call gets the nth id where that is free. When its first step begins, what it was
// called with is recorded beside the step, and from then on the id belongs to that call alone.

/** One call of an inner command. */
export interface Call {
  readonly id: string;
  /** What to record when a step begins, as JSON. */
  readonly record?: string | undefined;
}

/** What a call is known by. It holds digests, and no values. */
interface Signature {
  readonly parent: string;
  /** The `key` that it was given, if any. */
  readonly key?: string | undefined;
  readonly input: string;
  /** The fields that say what the call is about, by their place in the input. */
  readonly subject?: Readonly<Record<string, string>> | undefined;
}

/** Thrown to run the handler again on the same data, before anything is called under an id that may be the wrong one. */
export class Rerun extends Error {}

const MAX_SUBJECT_FIELDS = 100;
/** The last word of a field's name that says which one is meant, and of one that says how much. */
const WHICH =
  /(^|_)(id|no|num|number|key|index|line|position|seq|sequence|part|instal?lment|period|cycle|week|month|quarter|year)s?$/;
const HOW_MUCH = /(^|_)(amount|cents|total|subtotal|price|cost|fee|tax|balance|quantity|qty|minor|units)s?$/;
/** Starts the name of a field that counts only if both calls have it. */
const IF_IN_BOTH = "?";

export function innerId(parent: string, name: string, call: string | number): string {
  return receiptId(name, digest(parent, name, String(call)));
}

/**
 * Text, numbers that are named like ids, and times on the hour, which stand for a day or a period. Amounts, other times
 * and flags follow the data, and may change.
 */
function subjectOf(input: unknown): Signature["subject"] {
  const subject: [string, string][] = [];
  const visit = (value: unknown, path: readonly string[], name: string): void => {
    if (typeof value === "object" && value !== null) {
      for (const [key, member] of Object.entries(value))
        visit(member, [...path, key], Array.isArray(value) ? name : key);
      return;
    }
    const words = name.replace(/([a-z\d])([A-Z])|-/g, "$1_$2").toLowerCase();
    const time = typeof value === "string" ? parseTime(value) : undefined;
    const isAmount = /^-?\d+\.\d+$/.test(String(value)) || (HOW_MUCH.test(words) && /^-?\d+$/.test(String(value)));
    const counts =
      time !== undefined
        ? time % (60 * MINUTE) === 0
        : WHICH.test(words)
          ? typeof value === "string" || typeof value === "number"
          : typeof value === "string" && !isAmount;
    const field = (time === undefined ? "" : IF_IN_BOTH) + digest(...path).slice(0, 8);
    if (counts) subject.push([field, digest(String(value)).slice(0, 12)]);
  };
  visit(input, [], "");
  return subject.length <= MAX_SUBJECT_FIELDS ? Object.fromEntries(subject) : undefined;
}

function differences(first: Signature["subject"], second: Signature["subject"]): string[] {
  if (!first || !second) return ["all"];
  return Object.keys({ ...first, ...second }).filter(
    (field) => first[field] !== second[field] && (!field.startsWith(IF_IN_BOTH) || (first[field] && second[field])),
  );
}

/** The calls that one run of a handler has made. */
interface Made {
  readonly counts: Map<string, number>;
  /** Each id that it has used, and whether the call's input was not quite the recorded one. */
  readonly ids: Map<string, { readonly isGuess: boolean }>;
}

/** Gives each call of an inner command its id, throughout one attempt. */
export class Calls {
  readonly #recorded: () => Readonly<Record<string, string | null>>;
  readonly #runs = new WeakMap<object, Made>();
  /** Ids whose own call is known to come, so that no other is guessed to be it. */
  readonly #reserved = new Set<string>();
  /** What each call that matched no record was about, when the handler first ran. */
  readonly #firstSeen = new Map<string, Signature["subject"]>();
  /** The ids that this run has used, and whether each was matched to a call with other input. */
  readonly #used = new Map<string, boolean>();

  constructor(recorded: () => Readonly<Record<string, string | null>>) {
    this.#recorded = recorded;
  }

  /** `run` stands for one run of the calling handler. */
  identify(run: object, parent: string, inner: Operation, input: unknown, key: string | undefined): Call {
    const made = this.#runs.get(run) ?? { counts: new Map(), ids: new Map() };
    const position = (made.counts.get(inner.name) ?? 0) + 1;
    this.#runs.set(run, made);
    made.counts.set(inner.name, position);
    const idAt = (number: number): string => innerId(parent, inner.name, number);
    if (!takesSteps(inner)) return { id: idAt(position) };

    const signature: Signature = {
      parent,
      key: key === undefined ? undefined : digest(String(key)),
      input: digest(canonicalJson(input ?? {})),
      subject: subjectOf(input),
    };
    const records = this.#recordsOf(parent, inner.name);
    const found = this.#find(made, records, signature, idAt(position));
    let id = found?.id;
    // Steps that were begun with no record, as release 1 began them, go to the call in the same position.
    for (let number = position; id === undefined; number++)
      if (!records.has(idAt(number)) && !made.ids.has(idAt(number))) id = idAt(number);
    made.ids.set(id, { isGuess: found?.isGuess ?? false });
    this.#used.set(id, found?.isGuess ?? false);
    return { id, record: found ? undefined : JSON.stringify(signature) };
  }

  /** Forgets the run before, when the handler is run again. */
  restart(): void {
    this.#used.clear();
  }

  /** The calls that began a step in an earlier attempt, and that this one has not made. */
  get abandoned(): string[] {
    return Object.keys(this.#recorded()).filter((id) => nameInId(id) !== undefined && !this.#used.has(id));
  }

  /** The calls that were taken for an earlier attempt's, though their input differs. */
  get guessed(): string[] {
    return [...this.#used].filter(([, isGuess]) => isGuess).map(([id]) => id);
  }

  #recordsOf(parent: string, name: string): Map<string, Signature> {
    const ofCommand = Object.entries(this.#recorded()).filter(([id]) => nameInId(id) === name);
    const parsed = ofCommand.map(([id, record]) => [id, fromJson(record ?? "{}") as Signature] as const);
    return new Map(parsed.filter(([, record]) => record.parent === parent).sort(([a], [b]) => (a < b ? -1 : 1)));
  }

  #find(
    made: Made,
    records: Map<string, Signature>,
    call: Signature,
    inPosition: string,
  ): { id: string; isGuess: boolean } | undefined {
    const pick = (matches: (record: Signature, id: string) => boolean): string | undefined => {
      const ids = [...records].filter(([id, record]) => !made.ids.has(id) && matches(record, id)).map(([id]) => id);
      return ids.includes(inPosition) ? inPosition : ids[0];
    };
    const isSame = (record: Signature): boolean =>
      call.key !== undefined && record.key !== undefined ? call.key === record.key : call.input === record.input;
    const same = pick(isSame);
    if (same) return { id: same, isGuess: false };

    const taken = [...records].find(([id, record]) => made.ids.get(id)?.isGuess && isSame(record));
    if (taken) {
      this.#reserved.add(taken[0]);
      throw new Rerun();
    }
    const isOpen = (record: Signature, id: string): boolean => record.key === undefined && !this.#reserved.has(id);
    const alike = pick((record, id) => isOpen(record, id) && differences(record.subject, call.subject).length === 0);
    if (alike) return { id: alike, isGuess: true };

    // What differs may be made anew on every run, like a random id. Running the handler again shows whether it is.
    const held = pick((record, id) => id === inPosition && isOpen(record, id));
    if (!held) return undefined;
    if (!this.#firstSeen.has(held)) {
      this.#firstSeen.set(held, call.subject);
      throw new Rerun();
    }
    const random = differences(this.#firstSeen.get(held), call.subject);
    const changed = differences(records.get(held)?.subject, call.subject);
    return call.subject && changed.every((field) => random.includes(field)) ? { id: held, isGuess: true } : undefined;
  }
}
