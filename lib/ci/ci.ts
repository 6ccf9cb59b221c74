import { type AppendProposal, Journal } from "../journal/journal.ts";
import { scope } from "../store/scope.ts";
import type { Store } from "../store/store.ts";
import type { TrunkRepo } from "../trunk/index.ts";
import type { World } from "../world.ts";
import { ciMachine } from "./machine.ts";
import { type PullsState, type PullsTransaction, pullsMachine } from "./pull-state.ts";
import type { CiState } from "./state.ts";
import type { CiTransaction } from "./transaction.ts";

/** Holds a folder for each trunk id, so that a new repo never sees the runs of a deleted one of the same name. */
export const RUNS = "runs/";
/** Likewise, for the journal of pull requests. */
export const PULLS = "pulls/";

/** The CI of one repo. Keep one for many calls: it remembers how far it has read. */
export class Ci {
  readonly trunk: TrunkRepo;
  readonly trunkId: string;
  readonly world: World;
  /** `<repo>.ci/` */
  readonly store: Store;
  /** Its `store` also holds the records and the index. */
  readonly journal: Journal<CiState, CiTransaction>;
  /** The repo's pull requests. `refresh` does not read it. */
  readonly pulls: Journal<PullsState, PullsTransaction>;

  /** For a trunk that has been read and exists. Makes no request. */
  constructor(trunk: TrunkRepo) {
    this.trunk = trunk;
    this.trunkId = trunk.state.id;
    this.world = trunk.storage.world;
    this.store = trunk.storage.ci(trunk.name);
    this.journal = new Journal(scope(this.store, RUNS + this.trunkId), ciMachine, { world: this.world });
    this.pulls = new Journal(scope(this.store, PULLS + this.trunkId), pullsMachine, { world: this.world });
  }

  /** As of the last `refresh` or change. */
  get state(): CiState {
    return this.journal.head.state;
  }

  refresh(options?: { lookahead?: number }): Promise<CiState> {
    return this.journal.refresh(options);
  }

  /** Appends a user's request, and tells the runners. */
  async request(propose: AppendProposal<CiState, CiTransaction>): Promise<CiState> {
    const appended = await this.journal.append(propose);
    if (appended) await this.trunk.storage.hint(this.trunk.name);
    return appended?.state ?? this.state;
  }
}
