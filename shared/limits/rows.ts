import { isErased } from "../execution/chain/audit.ts";
import type { Execution } from "../execution/chain/command-state.ts";
import type { Runtime } from "../execution/create-runtime.ts";
import { fromRow, toRow } from "../store/format.ts";
import { withRetries } from "../store/retryable-error.ts";
import { Snapshot } from "../store/snapshot.ts";
import { UnitOfWork } from "../store/unit-of-work.ts";

/** The work that would have made one of its tenant's rows has been erased. */
export class Erased extends Error {
  override name = "Erased";
}

/** After a longer wait, the row that a conflict returned is likely stale. */
const FRESH_FOR_MS = 10;

/** The rows of limits, as one try at changing them sees them. Only those that it writes are checked. */
export class Rows {
  readonly unit: UnitOfWork;
  readonly #runtime: Runtime;
  readonly #read = new Set<string>();

  constructor(runtime: Runtime, snapshot: Snapshot = new Snapshot(runtime.database)) {
    this.unit = new UnitOfWork(snapshot);
    this.#runtime = runtime;
  }

  /** A write must check the version that was read. Others who share the snapshot may bring it a later one. */
  async read<Row>(id: string): Promise<Row | undefined> {
    const address = this.#runtime.receipts.address(id);
    const item = await this.unit.read(address);
    if (!this.#read.has(id)) this.unit.accept(address, item);
    this.#read.add(id);
    return fromRow<Row>(await this.unit.read(address));
  }

  /** Only work makes a row, and queued work makes its tenant's only while it is still there. So none outlives an erasure. */
  async write(id: string, row: { readonly tenant?: string | undefined }, maker?: Execution): Promise<void> {
    const { receipts } = this.#runtime;
    await this.read(id);
    const isNew = !(await this.unit.get(receipts.address(id)));
    if (isNew && !maker) return;
    if (isNew && row.tenant !== undefined && maker?.via === "queue") {
      if (isErased(maker, await receipts.get(this.unit, maker.draft.id)))
        throw new Erased("its tenant has been erased");
    }
    this.unit.put(receipts.address(id), toRow(row));
  }
}

/** Reads rows and writes them, again and again until no one else has come between. */
export function changeRows<Answer>(
  runtime: Runtime,
  decide: (rows: Rows) => Promise<Answer>,
  snapshot: Snapshot = new Snapshot(runtime.database),
): Promise<Answer> {
  const attempt = async (): Promise<Answer> => {
    const rows = new Rows(runtime, snapshot);
    const answer = await decide(rows);
    await rows.unit.commit();
    return answer;
  };
  return withRetries(
    { attempts: 100, withinMs: 4000 },
    attempt,
    (_, waitMs) => waitMs > FRESH_FOR_MS && snapshot.forgetAll(),
    // Each try is one small write, so a loser need not stand far back.
    (_kind, made) => Math.random() * Math.min(250, 4 * 2 ** made),
  );
}

interface Asked {
  readonly request: unknown;
  readonly answer: PromiseWithResolvers<unknown>;
}

/** By instance and by what they are about, the requests that wait for a write to end. */
const waiting = new WeakMap<Runtime, Map<string, Asked[]>>();

/** The requests that one instance makes `about` the same rows at the same time share a write, and so never conflict. */
export function changeTogether<Request, Answer>(
  runtime: Runtime,
  about: { readonly rows: readonly string[]; readonly as: string },
  request: Request,
  decide: (rows: Rows, requests: readonly Request[]) => Promise<readonly Answer[]>,
): Promise<Answer> {
  const all = waiting.get(runtime) ?? new Map<string, Asked[]>();
  const [isBusy, queue] = [all.has(about.as), all.get(about.as) ?? []];
  const answer = Promise.withResolvers<unknown>();
  queue.push({ request, answer });
  waiting.set(runtime, all.set(about.as, queue));
  const work = async (): Promise<void> => {
    while (queue.length > 0) {
      const taken: Asked[] = [];
      const attempt = async (rows: Rows): Promise<readonly Answer[]> => {
        taken.push(...queue.splice(0));
        await Promise.all(about.rows.map((id) => rows.read(id)));
        taken.push(...queue.splice(0));
        return decide(
          rows,
          taken.map((each) => each.request as Request),
        );
      };
      await changeRows(runtime, attempt).then(
        (answers) => taken.map((each, position) => each.answer.resolve(answers[position])),
        (error: unknown) => taken.map((each) => each.answer.reject(error)),
      );
    }
    all.delete(about.as);
  };
  if (!isBusy) void work();
  return answer.promise as Promise<Answer>;
}
