import type { UnitOfWork } from "../../store/unit-of-work.ts";

/**
 * What one run of a handler has done. Its operations take effect in the order it called them, awaited or not, so two
 * inner commands started together cannot lose each other's writes. The first failure fails the attempt, caught or not.
 */
export class Workspace {
  readonly unit: UnitOfWork;
  /** The ids of the commands and events it has emitted. */
  readonly messages: string[] = [];
  #last: Promise<unknown> = Promise.resolve();
  #failure: { readonly error: unknown } | undefined;

  constructor(unit: UnitOfWork) {
    this.unit = unit;
  }

  inOrder<T>(task: () => T | Promise<T>): Promise<T> {
    const result = this.#last.then(() => {
      if (this.#failure) throw this.#failure.error;
      return task();
    });
    this.#last = result.catch((error: unknown) => {
      this.#failure ??= { error };
    });
    return result;
  }

  /** Like `inOrder`, for a task whose read is already under way, so that reads can overlap. */
  afterRead<Read, T>(read: Promise<Read>, task: (value: Read) => T | Promise<T>): Promise<T> {
    // Its failure is reported in turn.
    read.catch(() => undefined);
    return this.inOrder(() => read.then(task));
  }

  async settle(): Promise<void> {
    for (let awaited: unknown; awaited !== this.#last; ) {
      awaited = this.#last;
      await awaited;
    }
    if (this.#failure) throw this.#failure.error;
  }
}
