import { receiveStock } from "./receive-stock.ts";

export default receiveStock("restock", "deferred");
