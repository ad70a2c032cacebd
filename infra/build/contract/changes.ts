import { own } from "../../../shared/internal/values.ts";
import type { Contract } from "./contract.ts";
import { entityChanges, eventChanges } from "./data-changes.ts";
import { callerChanges, runChanges, waitingWorkChanges } from "./definition-changes.ts";
import type { Change, Finding } from "./findings.ts";

/** What going from one contract to the next would break. An entity that is gone is the lock file's own concern. */
export function changesBetween(before: Contract, after: Contract): Change[] {
  const each = <T>(
    kind: string,
    all: Readonly<Record<string, T>>,
    find: (was: T, name: string) => Iterable<Finding>,
  ): Change[] =>
    Object.entries(all).flatMap(([name, was]) =>
      [...new Map([...find(was, name)].map(([level, message]) => [message, level]))].map(([message, level]) => ({
        level,
        subject: `${kind}:${name}`,
        message,
      })),
    );
  return [
    ...each("entity", before.entities, (was, name) => {
      const is = own(after.entities, name);
      return is ? entityChanges(was, is, name) : [];
    }),
    ...each("event", before.events, (was, name) => eventChanges(was, own(after.events, name))),
    ...each("definition", before.definitions, (was, name) => [
      ...waitingWorkChanges(was, own(after.definitions, name)),
      ...runChanges(was, own(after.definitions, name)),
      ...[...callerChanges(was, own(after.definitions, name))].map(
        (change): Finding => ["warning", `${change}. Callers may break.`],
      ),
    ]),
  ];
}

/** Synthesis finds these from the tables themselves, where it knows whether the service has tenants. */
export function sharingChanges(before: Contract, after: Contract): Change[] {
  return Object.entries(after.entities)
    .filter(([name, { shared }]) => own(before.entities, name) && own(before.entities, name)?.shared !== shared)
    .map(([name]) => ({
      level: "error",
      subject: `entity:${name}`,
      message: '"shared" is part of every key, so stored items would no longer be found.',
    }));
}

/** All that synthesis would find, for a tool that has the contracts and no templates. */
export function allChanges(before: Contract, after: Contract): Change[] {
  const message = "it is named by no file, so its items would be left behind.";
  const gone = Object.keys(before.entities).filter((name) => !own(after.entities, name));
  return [
    ...gone.map((name): Change => ({ level: "error", subject: `entity:${name}`, message })),
    ...sharingChanges(before, after),
    ...changesBetween(before, after),
  ];
}

export function unaccepted(changes: readonly Change[], accepted: readonly string[]): Change[] {
  return changes.filter(({ level, subject }) => level === "error" && !accepted.includes(subject));
}

export function describeChange({ subject, message }: Change): string {
  return `${subject}: ${message}`;
}
