import { receiveStock } from "./receive-stock.ts";

export default receiveStock("check-in-stock", "sync");
