import type { DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { decodeReceipt } from "../../shared/internal/definitions.ts";
import { type Item, isLeftToFinish, isLiveRun, type Runtime } from "../../shared/internal/runtime.ts";
import type { DescribedEntity } from "../build/described-entity.ts";
import { inParallel, scanTable } from "./scan.ts";

// All of an erasure runs with the operator's own credentials. No function may change the audit.

/** How many rows there are of each kind: an entity's name, `receipts`, `waiting work` or `audit entries`. */
export type Tally = Record<string, number>;

export interface Estate {
  readonly runtime: Runtime;
  readonly client: DynamoDBClient;
  readonly entities: readonly DescribedEntity[];
}

export interface Place {
  readonly table: string;
  /** The kind of a row that is to be erased. */
  kindOf(row: Item): string | undefined | Promise<string | undefined>;
  erase(row: Item): Promise<unknown>;
}

const AT_ONCE = 16;
/** A refund that the service sent on their behalf, or a charge that has begun, is not the caller's to cancel. */
export const FOLLOW_UP = "follow-up or begun work, which is left to finish";
const isWaiting = ({ status }: Item): boolean => ["queued", "failed", "running"].includes(status?.S ?? "");
export const receiptKind = (row: Item): string => (isWaiting(row) ? "waiting work" : "receipts");

/** One look through the tables, which counts what it finds, and may erase it. */
export class Pass {
  readonly estate: Estate;
  readonly erases: boolean;
  readonly onRow: () => void;
  readonly found: Map<string, number> = new Map();
  /** The ids of the work that is left to finish. */
  readonly unended: string[] = [];
  /** What it leaves, in words for the operator. */
  readonly unreachable: string[] = [
    "backups, and point-in-time recovery for 35 days",
    "logs, and the receipts table's stream for 24 hours",
    "messages from other systems that are in a queue now, and events that other systems have received",
    "failed messages that could not be read, and so name no one",
  ];
  /** For an item, the ids of commands that may hold its values, and are not known to be its own. */
  related: string[] | undefined;

  constructor(estate: Estate, erases: boolean, onRow: () => void) {
    this.estate = estate;
    this.erases = erases;
    this.onRow = onRow;
  }

  /** Goes through a whole table, or through these of its rows. */
  through({ table, kindOf, erase }: Place, only?: Iterable<Item>): Promise<void> {
    const take = (rows: Iterable<Item>): Promise<void> =>
      inParallel(rows, AT_ONCE, async (row) => {
        const kind = await kindOf(row);
        this.onRow();
        if (kind === undefined) return;
        this.found.set(kind, (this.found.get(kind) ?? 0) + 1);
        if (kind === FOLLOW_UP) this.unended.push(row._pk?.S ?? "");
        else if (this.erases) await erase(row);
      });
    return only ? take(only) : scanTable(this.estate.runtime, table, take);
  }

  /** Notes something that it leaves of each of these entities, if there are any. */
  leaves(text: string, entities: readonly string[]): void {
    if (entities.length > 0) this.unreachable.push(`${text}: ${entities.join(", ")}`);
  }
}

/** Receipts that lose their inputs and results, and stay, so that a duplicate still has no effect. */
export function receiptsToEmpty(
  { receipts, settings }: Runtime,
  isWanted: (row: Item) => boolean,
  mayCancel: (id: string) => boolean = () => true,
): Place {
  return {
    table: settings.receiptsTable,
    async kindOf(row) {
      if (!isWanted(row) || row.isErased || row.status?.S === "published") return undefined;
      const receipt = decodeReceipt(row);
      if (isWaiting(row) && !mayCancel(receipt.id)) return FOLLOW_UP;
      // A live run may have still to read its branch's result, or have copied a signal's data into its state.
      const run = receipt.parent ?? (receipt.order ? undefined : receipt.wake);
      const isOfLiveRun = run !== undefined && isLiveRun((await receipts.read([run]))[0]);
      return isOfLiveRun || isLeftToFinish(receipt) ? FOLLOW_UP : receiptKind(row);
    },
    erase: ({ _pk }) => receipts.change(_pk?.S ?? "", { type: "erased" }),
  };
}
