import { hash } from "node:crypto";

type Data = string | ArrayBuffer | ArrayBufferView;

const BLOCK = 64;

function bytesOf(data: Data): Uint8Array {
  if (typeof data === "string") return Buffer.from(data);
  return ArrayBuffer.isView(data)
    ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength)
    : new Uint8Array(data);
}

const sha256 = (...parts: readonly Uint8Array[]): Uint8Array => hash("sha256", Buffer.concat(parts), "buffer");

/**
 * The hash, and with a key the HMAC of RFC 2104, that the SDK signs with. Making Node's `Hash` and `Hmac` objects costs
 * several times what hashing a request does.
 */
export class Sha256 {
  readonly #key: Uint8Array | undefined;
  #parts: Uint8Array[] = [];

  constructor(key?: Data) {
    const bytes = key ? bytesOf(key) : undefined;
    this.#key = bytes && bytes.length > BLOCK ? sha256(bytes) : bytes;
  }

  update(data: Data): void {
    this.#parts.push(bytesOf(data));
  }

  reset(): void {
    this.#parts = [];
  }

  async digest(): Promise<Uint8Array> {
    const key = this.#key;
    if (!key) return sha256(...this.#parts);
    const padded = (pad: number): Uint8Array => new Uint8Array(BLOCK).map((_, at) => (key[at] ?? 0) ^ pad);
    return sha256(padded(0x5c), sha256(padded(0x36), ...this.#parts));
  }
}
