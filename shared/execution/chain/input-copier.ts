import { copyData, valueAt } from "../../values/copy.ts";
import { isPlainObject } from "../../values/json-value.ts";

/**
 * Copies a command's input. An instance of a class, which a transform or codec has made, cannot be copied: its state
 * may be private. Nor can an object with methods, which may close over theirs. So each copy gets new instances, from parsing the input again.
 */
export class InputCopier {
  readonly #parse: () => Promise<unknown>;
  /** Where each instance that parsing made is found in a parsed input. */
  readonly #paths = new Map<object, readonly PropertyKey[]>();

  constructor(parse: () => Promise<unknown>) {
    this.#parse = parse;
  }

  /** The first copy of what was parsed. zod shares a default's nested objects between all its uses. */
  adopt(parsed: unknown): unknown {
    return copyData(
      parsed,
      (instance, path) => {
        this.#paths.set(instance, [...path]);
        return instance;
      },
      hasMethods,
    );
  }

  async copy(input: unknown): Promise<unknown> {
    if (this.#paths.size === 0) return copyData(input);
    const again = await this.#parse();
    return copyData(
      input,
      (instance) => {
        const path = this.#paths.get(instance);
        const fresh = path && valueAt(again, path);
        if (!path || typeof fresh !== "object" || fresh === null) return instance;
        this.#paths.set(fresh, path);
        return fresh;
      },
      (value) => this.#paths.has(value),
    );
  }
}

function hasMethods(value: object): boolean {
  return isPlainObject(value) && Object.values(value).some((member) => typeof member === "function");
}
