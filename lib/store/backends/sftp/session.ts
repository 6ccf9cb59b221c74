import type { Socket } from "node:net";
import type { SFTPWrapper } from "ssh2";
import SftpClient from "ssh2-sftp-client";
import { messageOf, TrunksError } from "../../../errors.ts";
import { connectionCut, systemFault, timedOut } from "../backend.ts";
import { connectToHost } from "../connect.ts";
import type { SshLogin } from "./login.ts";

export type Done<Result> = (error?: Error | null, result?: Result) => void;

/** One SSH connection. Pending requests fail when it breaks or times out. It keeps no idle process alive. */
export class SftpSession {
  /** Absent until the connection is made. */
  private socket: Socket | undefined;
  private readonly closing = new AbortController();
  private readonly waiting = new Set<(error: unknown) => void>();
  private readonly channel: Promise<SFTPWrapper>;
  private failure: TrunksError | undefined;

  constructor(
    login: SshLogin,
    private readonly timeout: number,
  ) {
    this.channel = this.wait<SFTPWrapper>((done) => {
      this.connect(login)
        .then((socket) => this.logIn(socket, login))
        .then((sftp) => done(null, sftp), done);
    });
  }

  get isBroken(): boolean {
    return this.failure !== undefined;
  }

  /** Makes one request of the protocol. */
  async call<Result = void>(request: (sftp: SFTPWrapper, done: Done<Result>) => void): Promise<Result> {
    const sftp = await this.channel;
    return this.wait((done) => request(sftp, done));
  }

  close(): void {
    this.fail(connectionCut());
  }

  private async connect({ host, port }: SshLogin): Promise<Socket> {
    const { timeout } = this;
    const socket = await connectToHost({ host, port, timeout, signal: this.closing.signal }).catch((error) => {
      throw this.fail(systemFault(error));
    });
    this.socket = socket.setKeepAlive(true, 60_000).setTimeout(timeout);
    if (this.failure) throw this.fail(this.failure);
    socket.on("error", (error) => this.fail(systemFault(error)));
    socket.on("timeout", () => this.fail(timedOut()));
    // A busy OpenSSH also drops connections before the login, so this counts as an outage and is retried.
    for (const event of ["end", "close"]) socket.on(event, () => this.fail(connectionCut()));
    return socket;
  }

  private async logIn(socket: Socket, { username, methods, algorithms, hostKeyError }: SshLogin): Promise<SFTPWrapper> {
    const ignore = (): void => {};
    const client = new SftpClient("trunks", { error: ignore, end: ignore, close: ignore });
    const hostVerifier = (key: Buffer): boolean => {
      const refusal = hostKeyError(key);
      if (refusal) this.fail(refusal);
      return !refusal;
    };
    try {
      const sftp = await client.connect({
        sock: socket,
        username,
        authHandler: [...methods],
        algorithms: { serverHostKey: algorithms },
        readyTimeout: 0,
        hostVerifier,
      });
      return sftp.on("error", () => this.fail(connectionCut())).on("end", () => this.fail(connectionCut()));
    } catch (error) {
      throw this.fail(loginFault(error, username, methods));
    }
  }

  private wait<Result>(start: (done: Done<Result>) => void): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure;
      const done = (error?: unknown, result?: Result): void => {
        if (this.waiting.delete(done) && this.waiting.size === 0) this.socket?.setTimeout(0).unref();
        if (error) reject(error);
        else resolve(result as Result);
      };
      if (this.waiting.add(done).size === 1) this.socket?.setTimeout(this.timeout).ref();
      try {
        start(done);
      } catch (error) {
        done(error);
      }
    });
  }

  /** The first failure is the cause; the rest follow from it. */
  private fail(fault: TrunksError): TrunksError {
    this.failure ??= fault;
    for (const done of this.waiting) done(this.failure);
    this.closing.abort();
    this.socket?.destroy();
    return this.failure;
  }
}

function loginFault(error: unknown, username: string, methods: SshLogin["methods"]): TrunksError {
  const message = messageOf(error).replace(/^\w+: /, "");
  if (!/authentication/i.test(message)) return new TrunksError("storage_failed", message);
  const tried = [...new Set(methods.map(({ type }) => type))].join(", ") || "nothing, as no agent or key was found";
  const remedy = "Give --ssh-key or --password";
  return new TrunksError("denied", `the login as ${username} was refused (tried ${tried}). ${remedy}`);
}
