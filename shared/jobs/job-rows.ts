import { JOB_COMMAND } from "../definitions/deployment.ts";
import type { Target } from "../definitions/links.ts";
import type { Draft } from "../receipts/receipt.ts";
import { jobRowId } from "../receipts/row-keys.ts";
import type { Rows } from "../receipts/rows.ts";
import { commandFor, fromOutside } from "../receipts/take-on.ts";
import type { Item } from "../store/attributes.ts";
import type { Address } from "../store/database.ts";
import { fromRow, toRow } from "../store/format.ts";

// A job is a row that says what to do, and a row for each segment of the table that says how far it has got.

/** What an operator asked for. */
export interface Job {
  readonly id: string;
  readonly entity: string;
  readonly table: string;
  /** Default: every tenant. */
  readonly tenant?: string | undefined;
  /** The command to send for each item. Without one, the job is a backfill. */
  readonly command?: Target | undefined;
  /** JSON: what joins each item's key in the command's input. */
  readonly input?: string | undefined;
  /** For a backfill, the paths of fields to remove from items, if the schema has dropped them. */
  readonly remove?: readonly string[] | undefined;
  readonly dryRun: boolean;
  /** The most items to read in a second. */
  readonly rate?: number | undefined;
  readonly segments: number;
  readonly by: string;
  readonly startedAt: number;
  readonly isCancelled?: boolean | undefined;
}

/** An item that a job could not deal with. */
export interface Finding {
  readonly tenant: string;
  readonly key: string;
  readonly detail: string;
  /** For a clash, the item that has the value. */
  readonly rival?: { readonly tenant: string; readonly key: string } | undefined;
}

/** In a backfill that removes fields: the items that have lost one, and those known to hold none now. Older code counts neither. */
export type Removal = Readonly<Record<"removed" | "cleared", number>>;

export interface Counts extends Partial<Removal> {
  /** The entity's items that it has come to, in the job's tenant. */
  readonly items: number;
  /** Those that it has rewritten or sent a command for. */
  readonly changed: number;
  readonly clashes: number;
  readonly errors: number;
  /** In a dry run over totals: the items and groups that are miscounted, and the groups that were too busy to tell. */
  readonly drift?: number | undefined;
  readonly unchecked?: number | undefined;
}

export interface Segment extends Counts {
  /** `walked` has read its last item, and has still to find out whether the others have. */
  readonly stage: "walking" | "walked" | "done";
  /** A backfill of an entity with totals walks its table three times. Each walk begins when all segments have ended the last. */
  readonly walk?: "open" | "count" | "close" | undefined;
  /** The key of the last item that it read. */
  readonly cursor?: string | undefined;
  /** The receipt of its next page. */
  readonly page: string;
  /** When that page may start, by the job's rate. */
  readonly dueAt: number;
  /** The entity's signature, if the code had that one on every page. */
  readonly rules?: readonly string[] | undefined;
  /** The unique rules on which items have clashed. */
  readonly clashed?: readonly string[] | undefined;
  /** The first of its clashes and errors. */
  readonly findings: readonly Finding[];
}

export const NO_COUNTS: Counts = { items: 0, changed: 0, clashes: 0, errors: 0 };
/** Jobs are listed from this partition of the watch index. */
export const JOBS_PARTITION = "jobs";

export function jobAddress(rows: Rows, id: string, part?: number | string): Address {
  return rows.address(jobRowId(id, part));
}

export function jobRow(rows: Rows, fields: Job | Segment | { tenant: string; owner?: string }): Item {
  const listed = "startedAt" in fields && { watch: JOBS_PARTITION, watchAt: fields.startedAt };
  // A failed page is kept for good, and needs its job and every segment whenever it is replayed.
  const expiresAt = listed || "stage" in fields ? undefined : rows.expiry();
  return toRow({ ...fields, ...listed, expiresAt });
}

export function fromJobRow<Row extends Job | Segment>(item: Item | undefined): Row | undefined {
  if (!item) return undefined;
  const { watch, watchAt, expiresAt, ...fields } = item;
  return fromRow<Row>(fields);
}

/** The command for a segment's next page. It starts a new count of hops, since a job is no loop. */
export function pageDraft({ id, by, tenant = "" }: Job, segment: number, now: number): Draft {
  const asked = { ...fromOutside("handler", by, tenant, now), correlationId: id };
  return commandFor({ name: JOB_COMMAND, plain: true }, asked, { input: JSON.stringify({ job: id, segment }) }, "none");
}
