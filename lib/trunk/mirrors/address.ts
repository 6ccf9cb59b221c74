export interface MirrorAddress {
  name: string;
  /** The URL of its storage, without credentials. */
  address: string;
}

/** Machines may know one mirror by different names, or reach it at different addresses. */
export function isSameMirror(one: MirrorAddress, other: MirrorAddress): boolean {
  return one.name === other.name || one.address === other.address;
}
