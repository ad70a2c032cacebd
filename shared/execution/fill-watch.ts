import type { Entity } from "../definitions/entity.ts";
import type { Database } from "../store/database.ts";
import { addressId } from "../store/database.ts";
import { fillAddress, incompleteText } from "../store/entities/fill-record.ts";
import { signatureOf } from "../store/entities/signature.ts";
import type { LogLine } from "../values/log-line.ts";
import { MINUTE } from "../values/time.ts";

const LOOK_EVERY = MINUTE;

/** Warns when a function relies on an index or a unique rule that may lack older items. */
export class FillWatch {
  /** By entity and rule. Once one is complete, it is never looked at again. */
  readonly #nextLook = new Map<string, number>();
  readonly #database: Database;
  readonly #receiptsTable: string;

  constructor(database: Database, receiptsTable: string) {
    this.#database = database;
    this.#receiptsTable = receiptsTable;
  }

  /** It never fails. `rule` is like `index byName`. */
  async check(entity: Entity, rule: string, now: number, log: (line: LogLine) => void): Promise<void> {
    const name = `${entity.name} ${rule}`;
    if (entity.table || (this.#nextLook.get(name) ?? 0) > now) return;
    this.#nextLook.set(name, now + LOOK_EVERY);
    const address = fillAddress(this.#receiptsTable, entity.name);
    const found = await this.#database.get([address]).catch(() => undefined);
    if (!found) return;
    const { signature, rules } = found.get(addressId(address)) ?? {};
    if (signature?.S === signatureOf(entity) && rules?.M?.[rule]?.BOOL)
      this.#nextLook.set(name, Number.POSITIVE_INFINITY);
    else log({ level: "warn", message: incompleteText(entity.name, rule) });
  }
}
