import io.netty.bootstrap.ServerBootstrap;
import io.netty.buffer.Unpooled;
import io.netty.channel.Channel;
import io.netty.channel.ChannelFutureListener;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelInitializer;
import io.netty.channel.EventLoopGroup;
import io.netty.channel.MultiThreadIoEventLoopGroup;
import io.netty.channel.SimpleChannelInboundHandler;
import io.netty.channel.epoll.EpollIoHandler;
import io.netty.channel.epoll.EpollServerSocketChannel;
import io.netty.channel.nio.NioIoHandler;
import io.netty.channel.socket.nio.NioServerSocketChannel;
import io.netty.handler.codec.http.DefaultFullHttpResponse;
import io.netty.handler.codec.http.HttpRequest;
import io.netty.handler.codec.http.HttpResponseStatus;
import io.netty.handler.codec.http.HttpServerCodec;
import io.netty.handler.codec.http.HttpVersion;
import java.nio.file.Files;
import java.nio.file.Path;

/** Serves the file "release" on HOST PORT, with the JDK's sockets or, under -Dnative=true, Netty's own. */
public class NettyServer {
  public static void main(String[] args) throws Exception {
    byte[] release = Files.readAllBytes(Path.of("release"));
    boolean isNative = Boolean.getBoolean("native");
    EventLoopGroup loops =
        new MultiThreadIoEventLoopGroup(2, isNative ? EpollIoHandler.newFactory() : NioIoHandler.newFactory());
    if (Boolean.getBoolean("checkpoint")) {
      loops.submit(() -> {}).sync();
      org.crac.Core.checkpointRestore();
    }
    new ServerBootstrap()
        .group(loops)
        .channel(isNative ? EpollServerSocketChannel.class : NioServerSocketChannel.class)
        .childHandler(
            new ChannelInitializer<>() {
              @Override
              protected void initChannel(Channel channel) {
                channel.pipeline().addLast(new HttpServerCodec(), new Responder(release));
              }
            })
        .bind(args[0], Integer.parseInt(args[1]))
        .sync();
    Runtime.getRuntime().addShutdownHook(new Thread(() -> loops.shutdownGracefully().awaitUninterruptibly()));
  }

  private static final class Responder extends SimpleChannelInboundHandler<HttpRequest> {
    private final byte[] body;

    Responder(byte[] body) {
      this.body = body;
    }

    @Override
    protected void channelRead0(ChannelHandlerContext context, HttpRequest request) {
      Object response =
          new DefaultFullHttpResponse(HttpVersion.HTTP_1_0, HttpResponseStatus.OK, Unpooled.wrappedBuffer(body));
      context.writeAndFlush(response).addListener(ChannelFutureListener.CLOSE);
    }
  }
}
