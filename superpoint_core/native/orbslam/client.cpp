// Talks to `superpoint orbslam` over a Unix socket, with one connection for each request.
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "hooks.hpp"

namespace
{

struct Header
{
  int32_t kind, width, height, count, role;
};

class Connection
{
public:
  Connection()
  : socket_(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0))
  {
    sockaddr_un address{AF_UNIX, {}};
    const char * path = std::getenv("SUPERPOINT_ORBSLAM_SOCKET");
    std::strncpy(address.sun_path, path ? path : "", sizeof address.sun_path - 1);
    works = path && !connect(socket_, reinterpret_cast<sockaddr *>(&address), sizeof address);
  }

  ~Connection() {close(socket_);}

  void write(const void * data, size_t size)
  {
    move(size, [&](size_t done) {
        return send(socket_, static_cast<const char *>(data) + done, size - done, MSG_NOSIGNAL);
      });
  }

  void read(void * data, size_t size)
  {
    move(size, [&](size_t done) {
        return recv(socket_, static_cast<char *>(data) + done, size - done, 0);
      });
  }

  bool works;

private:
  template<class Step>
  void move(size_t size, Step step)
  {
    for (size_t done = 0; works && done < size; ) {
      const ssize_t moved = step(done);
      works = moved > 0 || (moved < 0 && errno == EINTR);
      done += moved > 0 ? moved : 0;
    }
  }

  int socket_;
};

}  // namespace

int tell_server(Request kind, const std::string & text, int detail)
{
  Connection server;
  const Header header{kind, static_cast<int32_t>(text.size()), 1, 0, detail};
  server.write(&header, sizeof header);
  server.write(text.data(), text.size());
  int32_t answer = -1;
  server.read(&answer, sizeof answer);
  return answer;
}

std::vector<Point> ask_server(const Mat & image, int count, Role role)
{
  Connection server;
  const Header header{kImage, image.cols, image.rows, count, role};
  server.write(&header, sizeof header);
  const int rows_at_once = image.steps[0] == static_cast<size_t>(image.cols) ? image.rows : 1;
  for (int row = 0; row < image.rows; row += rows_at_once) {
    server.write(image.data + row * image.steps[0], static_cast<size_t>(image.cols) * rows_at_once);
  }
  int32_t found = -1;
  server.read(&found, sizeof found);
  std::vector<Point> points(found < 0 || found > kMostKeypoints ? 0 : found);
  server.read(points.data(), points.size() * sizeof(Point));
  if (!server.works) {
    give_up("`superpoint orbslam` no longer gives features");
  }
  return points;
}
